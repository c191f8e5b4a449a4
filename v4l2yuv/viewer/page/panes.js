// The pictures with their zoom and channel, the histogram, and the samples under the pointer.
"use strict";

const ZOOMS = [0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64];
const COLOURS = { Y: "#e6e9ee", Codes: "#e6e9ee", Cb: "#6cb6ff", Cr: "#ff7b72", R: "#ff7b72", G: "#63d48c", B: "#6cb6ff" };
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

// What all panes share. `current` is the pane that the histogram and snapshots are of, `zoom` is null while
// pictures fit their viewports, and `point` is the probed pixel. camera.js or files.js sets `redraw`.
const display = { panes: [], current: null, channel: "Picture", zoom: null, point: null, redraw: () => {} };

// One picture in a scrolling viewport, with its caption. `frameId` returns the parameters that name its frame
// to the server. The pane for a difference has none.
class Pane {
  constructor(name, frameId) {
    Object.assign(this, { name, frameId, scale: 1 });
    this.canvas = createElement("canvas", { width: 0, height: 0 });
    this.cursor = createElement("div", { className: "cursor", hidden: true });
    this.content = createElement("div", { className: "content" }, this.canvas, this.cursor);
    this.viewport = createElement("div", { className: "viewport", tabIndex: 0, role: "img", ariaLabel: name || "Picture" }, this.content);
    this.caption = createElement("figcaption", {}, name || "\u00a0");
    this.notice = createElement("div", { className: "notice", hidden: true });
    $("panes").append(createElement("figure", {}, this.caption, this.viewport, this.notice));
    display.panes.push(this);
    display.current ??= this;
    const { canvas, viewport } = this;
    new ResizeObserver(() => this.applyZoom()).observe(viewport);
    canvas.onpointermove = canvas.onpointerdown = (event) => this.onPointer(event);
    viewport.onkeydown = (event) => this.onKey(event);
    viewport.onscroll = () => display.panes.forEach((pane) => pane.viewport.scrollTo(viewport.scrollLeft, viewport.scrollTop));
    viewport.addEventListener("wheel", zoomByWheel, { passive: false });
  }

  // Draws a picture from the server. `details` go into the caption, by default the frame's format.
  async draw({ blob, info }, details) {
    this.newestBlob = blob;
    const bitmap = await createImageBitmap(blob, { colorSpaceConversion: "none" });
    // A later picture may have been decoded sooner.
    if (blob !== this.newestBlob) return bitmap.close();
    if (this.canvas.width !== bitmap.width || this.canvas.height !== bitmap.height) {
      Object.assign(this.canvas, { width: bitmap.width, height: bitmap.height });
      this.applyZoom();
    }
    this.canvas.getContext("2d").drawImage(bitmap, 0, 0);
    bitmap.close();
    this.info = info;
    this.isExact = blob.type === "image/png";
    details ??= [`${info.format} ${info.width}x${info.height}`, info.colorimetry, info.damage && `damaged: ${info.damage}`];
    const caption = [this.name, ...details, this.isExact ? "exact" : "JPEG preview"].filter(Boolean).join(" \u00b7 ");
    Object.assign(this.caption, { textContent: caption, title: caption });
    if (this === display.current) showChannels(info);
  }

  // Covers the picture with a message. An empty one uncovers it.
  showNotice(text) {
    Object.assign(this.notice, { textContent: text, hidden: !text });
  }

  applyZoom() {
    const { width, height } = this.canvas;
    const fit = Math.min((this.viewport.offsetWidth - 1) / width, (this.viewport.offsetHeight - 1) / height);
    this.scale = display.zoom ?? (width ? fit : 1);
    Object.assign(this.content.style, { width: `${width * this.scale}px`, height: `${height * this.scale}px` });
    this.content.classList.toggle("enlarged", this.scale >= 1);
    this.placeCursor();
  }

  placeCursor() {
    const { point } = display, px = (pixels) => `${pixels * this.scale}px`;
    this.cursor.hidden = !point || point.x >= this.canvas.width || point.y >= this.canvas.height;
    if (point) Object.assign(this.cursor.style, { left: px(point.x), top: px(point.y), width: px(1), height: px(1) });
  }

  onPointer(event) {
    const box = this.canvas.getBoundingClientRect();
    this.probeAt((event.clientX - box.left) / this.scale, (event.clientY - box.top) / this.scale);
  }

  onKey(event) {
    if (!ARROWS[event.key]) return;
    event.preventDefault();
    const [dx, dy] = ARROWS[event.key].map((step) => step * (event.shiftKey ? 16 : 1));
    const { x, y } = display.point ?? { x: this.canvas.width / 2, y: this.canvas.height / 2 };
    this.probeAt(x + dx, y + dy);
    this.cursor.scrollIntoView({ block: "nearest", inline: "nearest" });
  }

  // Moves every pane's cursor to a pixel, shows its samples, and makes this pane the current one.
  probeAt(x, y) {
    const clamp = (value, count) => Math.max(Math.min(Math.floor(value), count - 1), 0);
    display.point = { x: clamp(x, this.canvas.width), y: clamp(y, this.canvas.height) };
    display.panes.forEach((pane) => pane.placeCursor());
    if (this.frameId && this !== display.current && this.info) {
      display.current = this;
      showChannels(this.info);
      showHistogram();
    }
    showProbe();
  }
}

// Zooms every pane about the probed pixel, or else about the middle of what is visible.
function setZoom(zoom) {
  const { viewport, canvas, scale } = display.current;
  const middle = (scrolled, visible, count) => (count * scale <= visible ? count / 2 : (scrolled + visible / 2) / scale);
  const x = display.point?.x ?? middle(viewport.scrollLeft, viewport.clientWidth, canvas.width);
  const y = display.point?.y ?? middle(viewport.scrollTop, viewport.clientHeight, canvas.height);
  display.zoom = zoom;
  display.panes.forEach((pane) => pane.applyZoom());
  $("zoom-fit").textContent = zoom ? `${zoom * 100}%` : "Fit";
  if (zoom) viewport.scrollTo((x + 0.5) * zoom - viewport.clientWidth / 2, (y + 0.5) * zoom - viewport.clientHeight / 2);
}

function stepZoom(direction) {
  const { scale } = display.current;
  const next = direction > 0 ? ZOOMS.find((zoom) => zoom > scale * 1.01) : ZOOMS.findLast((zoom) => zoom < scale * 0.99);
  setZoom(next ?? display.zoom);
}

function zoomByWheel(event) {
  if (!event.ctrlKey) return;
  event.preventDefault();
  stepZoom(-event.deltaY);
}

function selectChannel(channel) {
  display.channel = channel;
  display.redraw();
}

function showChannels({ channels, channel }) {
  const button = (name, index) => createElement("button", { title: `Key ${index + 1}`, onclick: () => selectChannel(name) }, name);
  if ($("channels").textContent !== channels.join("")) $("channels").replaceChildren(...channels.map(button));
  for (const each of $("channels").children) each.setAttribute("aria-pressed", each.textContent === channel);
}

const showProbe = coalesced(async () => {
  const { point, panes } = display, parts = [];
  if (!point) return;
  for (const pane of panes.filter(({ frameId, info }) => frameId && info)) {
    const probe = await post("probe", { ...pane.frameId(), ...point }).catch(() => null);
    if (probe && panes.length > 1) parts.push(createElement("b", {}, `${pane.name[0]}:`));
    for (const { name, code, bytes } of probe?.samples ?? []) {
      const offsets = bytes.length ? ` @${bytes.map((at) => at + (probe.file_offset ?? 0)).join(",")}` : "";
      const title = `The code, and its bytes in the ${probe.file_offset === null ? "frame" : "file"}`;
      parts.push(createElement("span", { title }, `${name} `, createElement("b", {}, code), offsets));
    }
  }
  $("probe").replaceChildren(createElement("b", {}, `x ${point.x} y ${point.y}`), ...parts);
});

function clippingRow({ name, low, high }) {
  const label = createElement("th", {}, name);
  label.style.color = COLOURS[name];
  const cell = (share) => createElement("td", { className: share > 0.01 ? "clips" : "" }, `${(100 * share).toFixed(1)}%`);
  return createElement("tr", {}, label, cell(low), cell(high));
}

const showHistogram = coalesced(async () => {
  const pane = display.current;
  const components = pane.info && (await post("histogram", { ...pane.frameId(), exact: pane.isExact }).catch(() => null));
  if (!components) return;
  const { width, height } = $("histogram"), context = $("histogram").getContext("2d");
  context.clearRect(0, 0, width, height);
  context.globalAlpha = 0.6;
  for (const { name, bins } of components) {
    // On a square-root scale, or one flat area's bar would dwarf all the others.
    const top = Math.sqrt(Math.max(...bins)), step = width / bins.length;
    context.fillStyle = COLOURS[name];
    bins.forEach((count, at) => context.fillRect(at * step, height, step, (-Math.sqrt(count) / top) * (height - 6)));
  }
  const headings = ["", "Clipped low", "Clipped high"].map((text) => createElement("th", {}, text));
  $("clipping").replaceChildren(createElement("tr", {}, ...headings), ...components.map(clippingRow));
  $("histogram-of").textContent = display.panes.length > 1 ? `of ${pane.name[0]}` : "";
});

shortcuts["+"] = shortcuts["="] = $("zoom-in").onclick = () => stepZoom(1);
shortcuts["-"] = $("zoom-out").onclick = () => stepZoom(-1);
shortcuts["0"] = $("zoom-fit").onclick = () => setZoom(null);
for (const number of [1, 2, 3, 4]) shortcuts[number] = () => $("channels").children[number - 1]?.click();
