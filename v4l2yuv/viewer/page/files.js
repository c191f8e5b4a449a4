// One file or two. A change is drawn at once as a JPEG, and exactly when nothing more changes.
"use strict";

const SETTLE_MS = 200;

// The up and down arrows step the number that the caret is in. An empty field starts from the picture's.
function stepField(event, about) {
  const field = event.target, way = { ArrowUp: 1, ArrowDown: -1 }[event.key];
  if (!way || !["size", "stride", "rows", "offset", "spacing"].includes(field.name)) return;
  event.preventDefault();
  const text = field.value || String(about?.tight[field.name] ?? 0), caret = field.value ? field.selectionStart : 0;
  const found = [...text.matchAll(/\d+/g)].find((digits) => digits.index + digits[0].length >= caret);
  if (!found) return;
  const start = text.slice(0, found.index) + Math.max(Number(found[0]) + way * (event.shiftKey ? 16 : 1), 0);
  field.value = start + text.slice(found.index + found[0].length);
  field.setSelectionRange(start.length, start.length);
  stage.redraw();
}

async function copyText(element, button) {
  getSelection().selectAllChildren(element);
  // The clipboard's own interface is only there for localhost and HTTPS.
  const isCopied = await navigator.clipboard?.writeText(element.textContent).then(() => true, () => false);
  button.textContent = isCopied || document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
  await sleep(1500);
  button.textContent = "Copy command";
}

function fileSide(file, side, start, number) {
  const section = $("file").content.firstElementChild.cloneNode(true), part = (selector) => section.querySelector(selector);
  const form = part("form"), name = start.files.length > 1 ? `${"AB"[side]}: ${file.name}` : file.name;
  const fields = () => Object.fromEntries(new FormData(form));
  const fill = (values) => Object.entries(values).forEach(([key, value]) => (form.elements[key].value = value));
  const pane = new Pane(name, () => ({ side, fields: fields(), number: number() }));
  part("h2").textContent = name;
  form.elements.matrix.append(...start.matrices.map((text) => new Option(text)));
  fill(file.fields);
  section.querySelectorAll(".geometry").forEach((element) => (element.hidden = !file.is_dump));
  form.oninput = () => stage.redraw();
  form.onsubmit = (event) => event.preventDefault();
  form.onkeydown = (event) => stepField(event, pane.about);
  part(".copy").onclick = () => copyText(part(".command"), part(".copy"));
  part(".diagnose").onclick = async () => {
    part(".readings").replaceChildren(make("p", { className: "hint" }, "Looking\u2026"));
    const readings = await call("readings", { side }).catch((error) => (showError(error), []));
    const buttons = readings.map(({ score, fields: values }) => {
      const words = [score?.toFixed(2) ?? "or", values.format, values.size, ...["stride", "rows"].map((key) => values[key] && `${key} ${values[key]}`)];
      const onclick = () => {
        fill({ ...values, range: "" });
        stage.redraw();
      };
      return make("button", { onclick }, words.filter(Boolean).join(" "));
    });
    part(".readings").replaceChildren(...(buttons.length ? buttons : [make("p", { className: "note" }, "Cannot tell what it holds.")]));
  };
  if (file.is_guess) part(".diagnose").click();
  $("files").append(section);

  const draw = async (exact, isWanted) => {
    try {
      const picture = await call("picture", { ...pane.source(), channel: stage.channel, exact });
      if (!isWanted()) return;
      await pane.draw(picture);
      const { note, command, count } = picture.about;
      part(".note").textContent = number() < count ? note : `It has only ${count} frames, and this is its last.`;
      part(".command").replaceChildren(...command.split(/(?<= )/).map((word) => make("span", {}, word)));
      pane.say("");
    } catch (error) {
      if (isWanted()) pane.say(error.message);
    }
  };
  return { pane, fields, draw };
}

function startFiles(start) {
  let number = start.first, version = 0, timer;
  const sides = start.files.map((file, side) => fileSide(file, side, start, () => number));
  const difference = sides.length > 1 && new Pane("Difference");
  const count = () => Math.max(1, ...sides.map(({ pane }) => pane.about?.count ?? 0));
  document.title = `${($("title").textContent = start.files.map(({ name }) => name).join(" and "))} - v4l2yuv`;
  $("stage").classList.toggle("pair", Boolean(difference));
  $("formats").append(...start.formats.map((name) => new Option(name)));

  const drawDifference = async (exact, isWanted) => {
    try {
      const picture = await call("difference", { a: sides[0].fields(), b: sides[1].fields(), number, exact });
      const { equal, note, psnr, largest } = picture.about;
      const errors = Object.keys(largest).map((name) => (largest[name] ? `${name} ${psnr[name]} dB, at most ${largest[name]}` : `${name} equal`));
      if (isWanted()) await difference.draw(picture, equal ? ["none"] : errors);
      difference.say(note);
    } catch (error) {
      difference.caption.textContent = "Difference";
      difference.say(error.message);
    }
  };
  const drawAll = async (exact, isWanted) => {
    await Promise.all(sides.map(({ draw }) => draw(exact, isWanted)));
    number = Math.min(number, count() - 1);
    $("stepper").hidden = count() < 2;
    Object.assign($("number"), { max: count() - 1, value: number });
    $("position").textContent = `frame ${number} of 0\u2013${count() - 1}`;
    if (difference && isWanted()) await drawDifference(exact, isWanted);
  };
  const preview = coalesced(async () => {
    const own = version;
    await drawAll(false, () => true);
    showProbe();
    clearTimeout(timer);
    if (own === version) timer = setTimeout(() => drawAll(true, () => own === version).then(showHistogram), SETTLE_MS);
  });
  stage.redraw = () => {
    version++;
    clearTimeout(timer);
    preview();
  };

  const goTo = (wanted) => {
    number = Math.max(Math.min(wanted, count() - 1), 0);
    stage.redraw();
  };
  keys.PageUp = $("previous").onclick = () => goTo(number - 1);
  keys.PageDown = $("next").onclick = () => goTo(number + 1);
  keys.Home = () => goTo(0);
  keys.End = () => goTo(Infinity);
  $("number").oninput = () => goTo(Number($("number").value));
  stage.redraw();
}
