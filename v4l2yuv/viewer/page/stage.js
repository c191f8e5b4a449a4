// The pictures, their zoom and channel, the histogram, and the codes under the pointer.
"use strict";

const ZOOMS = [0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64];
const INKS = { Y: "#e6e9ee", Codes: "#e6e9ee", Cb: "#6cb6ff", Cr: "#ff7b72", R: "#ff7b72", G: "#63d48c", B: "#6cb6ff" };

// `zoom` is null while pictures fit their windows. `redraw` is the camera's or the files'.
const stage = { panes: [], current: null, channel: "Picture", zoom: null, point: null, redraw: () => {} };

class Pane {
  // `source` gives what names its frame to the server. A difference has none.
  constructor(name, source) {
    Object.assign(this, { name, source, scale: 1 });
    this.canvas = make("canvas", { width: 0, height: 0 });
    this.mark = make("div", { className: "mark", hidden: true });
    this.sheet = make("div", { className: "sheet" }, this.canvas, this.mark);
    this.window = make("div", { className: "window", tabIndex: 0, role: "img", ariaLabel: name || "Picture" }, this.sheet);
    this.caption = make("figcaption", {}, name || "\u00a0");
    this.notice = make("div", { className: "notice", hidden: true });
    $("stage").append(make("figure", {}, this.caption, this.window, this.notice));
    stage.panes.push(this);
    stage.current ??= this;
    new ResizeObserver(() => this.layOut()).observe(this.window);
    this.canvas.onpointermove = this.canvas.onpointerdown = (event) => this.pointed(event);
    this.window.onkeydown = (event) => this.keyed(event);
    this.window.onscroll = () => stage.panes.forEach((other) => other.window.scrollTo(this.window.scrollLeft, this.window.scrollTop));
    this.window.addEventListener("wheel", (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      zoomBy(-Math.sign(event.deltaY));
    }, { passive: false });
  }

  async draw({ blob, about }, words) {
    this.newest = blob;
    const bitmap = await createImageBitmap(blob, { colorSpaceConversion: "none" });
    // A later picture may be decoded sooner.
    if (blob !== this.newest) return bitmap.close();
    if (this.canvas.width !== bitmap.width || this.canvas.height !== bitmap.height) {
      Object.assign(this.canvas, { width: bitmap.width, height: bitmap.height });
      this.layOut();
    }
    this.canvas.getContext("2d").drawImage(bitmap, 0, 0);
    bitmap.close();
    this.about = about;
    this.isExact = blob.type === "image/png";
    words ??= [`${about.format} ${about.width}x${about.height}`, about.colours, about.damage && `damaged: ${about.damage}`];
    this.caption.title = this.caption.textContent = [this.name, ...words, this.isExact ? "exact" : "JPEG preview"].filter(Boolean).join(" \u00b7 ");
    if (this === stage.current) showChannels(about);
  }

  say(text) {
    this.notice.textContent = text;
    this.notice.hidden = !text;
  }

  layOut() {
    const { width, height } = this.canvas;
    const fit = Math.min((this.window.offsetWidth - 1) / width, (this.window.offsetHeight - 1) / height);
    this.scale = stage.zoom ?? (width ? fit : 1);
    Object.assign(this.sheet.style, { width: `${width * this.scale}px`, height: `${height * this.scale}px` });
    this.sheet.classList.toggle("enlarged", this.scale >= 1);
    this.showMark();
  }

  showMark() {
    const { point } = stage, side = `${this.scale}px`;
    this.mark.hidden = !point || point.x >= this.canvas.width || point.y >= this.canvas.height;
    if (point) Object.assign(this.mark.style, { left: `${point.x * this.scale}px`, top: `${point.y * this.scale}px`, width: side, height: side });
  }

  pointed(event) {
    const box = this.canvas.getBoundingClientRect();
    this.pointAt((event.clientX - box.left) / this.scale, (event.clientY - box.top) / this.scale);
  }

  keyed(event) {
    const way = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!way) return;
    event.preventDefault();
    const { x, y } = stage.point ?? { x: this.canvas.width / 2, y: this.canvas.height / 2 }, step = event.shiftKey ? 16 : 1;
    this.pointAt(x + way[0] * step, y + way[1] * step);
    this.mark.scrollIntoView({ block: "nearest", inline: "nearest" });
  }

  pointAt(x, y) {
    const within = (value, count) => Math.max(Math.min(Math.floor(value), count - 1), 0);
    stage.point = { x: within(x, this.canvas.width), y: within(y, this.canvas.height) };
    stage.panes.forEach((pane) => pane.showMark());
    if (this.source && this !== stage.current && this.about) {
      stage.current = this;
      showChannels(this.about);
      showHistogram();
    }
    showProbe();
  }
}

function setZoom(zoom) {
  const { window: view, canvas, scale } = stage.current;
  const middle = (scrolled, seen, count) => (count * scale <= seen ? count / 2 : (scrolled + seen / 2) / scale);
  const { x, y } = stage.point ?? { x: middle(view.scrollLeft, view.clientWidth, canvas.width), y: middle(view.scrollTop, view.clientHeight, canvas.height) };
  stage.zoom = zoom;
  stage.panes.forEach((pane) => pane.layOut());
  $("zoom-fit").textContent = zoom ? `${zoom * 100}%` : "Fit";
  if (zoom) view.scrollTo((x + 0.5) * zoom - view.clientWidth / 2, (y + 0.5) * zoom - view.clientHeight / 2);
}

function zoomBy(way) {
  const { scale } = stage.current;
  setZoom((way > 0 ? ZOOMS.find((zoom) => zoom > scale * 1.01) : ZOOMS.findLast((zoom) => zoom < scale * 0.99)) ?? stage.zoom);
}

function showChannels({ channels, channel }) {
  if ($("channels").textContent !== channels.join("")) {
    const choose = (name) => () => {
      stage.channel = name;
      stage.redraw();
    };
    $("channels").replaceChildren(...channels.map((name, at) => make("button", { title: `Key ${at + 1}`, onclick: choose(name) }, name)));
  }
  for (const button of $("channels").children) button.setAttribute("aria-pressed", button.textContent === channel);
}

const showProbe = coalesced(async () => {
  const { point } = stage, parts = [];
  if (!point) return;
  for (const pane of stage.panes.filter((pane) => pane.source && pane.about)) {
    const found = await call("probe", { ...pane.source(), ...point }).catch(() => null);
    if (found && stage.panes.length > 1) parts.push(make("b", {}, `${pane.name[0]}:`));
    for (const { name, code, bytes } of found?.samples ?? []) {
      const place = bytes.length ? ` @${bytes.map((at) => at + (found.start ?? 0)).join(",")}` : "";
      parts.push(make("span", { title: `The code, and its bytes in the ${found.start === null ? "frame" : "file"}` }, `${name} `, make("b", {}, code), place));
    }
  }
  $("probe").replaceChildren(make("b", {}, `x ${point.x} y ${point.y}`), ...parts);
});

const showHistogram = coalesced(async () => {
  const pane = stage.current;
  const found = pane.about && (await call("histogram", { ...pane.source(), exact: pane.isExact }).catch(() => null));
  if (!found) return;
  const { width, height } = $("histogram"), pen = $("histogram").getContext("2d");
  pen.clearRect(0, 0, width, height);
  pen.globalAlpha = 0.6;
  for (const { name, bins } of found) {
    // By the square root, or one flat area would flatten all the rest.
    const top = Math.sqrt(Math.max(...bins)), step = width / bins.length;
    pen.fillStyle = INKS[name];
    bins.forEach((count, at) => pen.fillRect(at * step, height, step, (-Math.sqrt(count) / top) * (height - 6)));
  }
  const share = (value) => make("td", { className: value > 0.01 ? "clips" : "" }, `${(100 * value).toFixed(1)}%`);
  const rows = found.map(({ name, low, high }) => {
    const label = make("th", {}, name);
    label.style.color = INKS[name];
    return make("tr", {}, label, share(low), share(high));
  });
  $("clipping").replaceChildren(make("tr", {}, ...["", "Clipped low", "Clipped high"].map((text) => make("th", {}, text))), ...rows);
  $("histogram-of").textContent = stage.panes.length > 1 ? `of ${pane.name[0]}` : "";
});

keys["+"] = keys["="] = $("zoom-in").onclick = () => zoomBy(1);
keys["-"] = $("zoom-out").onclick = () => zoomBy(-1);
keys["0"] = $("zoom-fit").onclick = () => setZoom(null);
for (const number of [1, 2, 3, 4]) keys[number] = () => $("channels").children[number - 1]?.click();
