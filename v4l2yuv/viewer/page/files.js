// The page for one file or two. A change is drawn at once as a JPEG, and as a PNG once nothing more changes.
"use strict";

const SETTLE_MS = 200;

// Lets the up and down arrows step the number that the caret is in. An empty field starts from its tight value.
function stepField(event, info) {
  const field = event.target, direction = { ArrowUp: 1, ArrowDown: -1 }[event.key];
  if (!direction || !["size", "stride", "rows", "offset", "frame_bytes"].includes(field.name)) return;
  event.preventDefault();
  const text = field.value || String(info?.tight[field.name] ?? 0);
  const caret = field.value ? field.selectionStart : 0;
  const digits = [...text.matchAll(/\d+/g)].find((match) => match.index + match[0].length >= caret);
  if (!digits) return;
  const start = text.slice(0, digits.index) + Math.max(Number(digits[0]) + direction * (event.shiftKey ? 16 : 1), 0);
  field.value = start + text.slice(digits.index + digits[0].length);
  field.setSelectionRange(start.length, start.length);
  display.redraw();
}

async function copyText(element, button) {
  getSelection().selectAllChildren(element);
  // navigator.clipboard exists only on localhost and over HTTPS.
  const isCopied = await navigator.clipboard?.writeText(element.textContent).then(() => true, () => false);
  button.textContent = isCopied || document.execCommand("copy") ? "Copied" : "Press Ctrl-C";
  await sleep(1500);
  button.textContent = "Copy command";
}

// Runs diagnose on a file, and lists its readings as buttons that pass their form to `choose`.
async function showReadings(list, side, choose) {
  list.replaceChildren(createElement("p", { className: "hint" }, "Looking\u2026"));
  const readings = (await post("readings", { side }).catch(showError)) ?? [];
  const buttons = readings.map(({ score, form }) => {
    const words = [score?.toFixed(2) ?? "or", form.format, form.size, form.stride && `stride ${form.stride}`, form.rows && `rows ${form.rows}`];
    return createElement("button", { onclick: () => choose(form) }, words.filter(Boolean).join(" "));
  });
  list.replaceChildren(...(buttons.length ? buttons : [createElement("p", { className: "note" }, "Cannot tell what it holds.")]));
}

// Builds one file's pane and its section of the side bar. `side` is 0 or 1, and `frameNumber` a function.
function createFileSide(file, side, start, frameNumber) {
  const section = $("file").content.firstElementChild.cloneNode(true);
  const part = (selector) => section.querySelector(selector), form = part("form");
  const name = start.files.length > 1 ? `${"AB"[side]}: ${file.name}` : file.name;
  const readForm = () => Object.fromEntries(new FormData(form));
  const fillForm = (values) => Object.entries(values).forEach(([key, value]) => (form.elements[key].value = value));
  const pane = new Pane(name, () => ({ side, form: readForm(), number: frameNumber() }));
  part("h2").textContent = name;
  form.elements.matrix.append(...start.matrices.map((text) => new Option(text)));
  fillForm(file.form);
  section.querySelectorAll(".geometry").forEach((element) => (element.hidden = !file.is_dump));
  form.oninput = () => display.redraw();
  form.onsubmit = (event) => event.preventDefault();
  form.onkeydown = (event) => stepField(event, pane.info);
  part(".copy").onclick = () => copyText(part(".command"), part(".copy"));
  part(".diagnose").onclick = () => showReadings(part(".readings"), side, (values) => {
    fillForm({ ...values, range: "" });
    display.redraw();
  });
  if (file.is_guess) part(".diagnose").click();
  $("files").append(section);

  // `isCurrent` says whether the answer is still wanted when it comes.
  const draw = async (exact, isCurrent) => {
    try {
      const picture = await post("picture", { ...pane.frameId(), channel: display.channel, exact });
      if (!isCurrent()) return;
      await pane.draw(picture);
      const { note, command, count } = picture.info;
      part(".note").textContent = frameNumber() < count ? note : `It has only ${count} frames, and this is its last.`;
      part(".command").replaceChildren(...command.split(/(?<= )/).map((word) => createElement("span", {}, word)));
      pane.showNotice("");
    } catch (error) {
      if (isCurrent()) pane.showNotice(error.message);
    }
  };
  return { pane, readForm, draw };
}

async function drawDifference(pane, request, isCurrent) {
  try {
    const picture = await post("difference", request);
    const { equal, note, psnr, largest } = picture.info;
    const errors = Object.entries(largest).map(([name, most]) => (most ? `${name} ${psnr[name]} dB, at most ${most}` : `${name} equal`));
    if (isCurrent()) await pane.draw(picture, equal ? ["none"] : errors);
    pane.showNotice(note);
  } catch (error) {
    pane.caption.textContent = "Difference";
    pane.showNotice(error.message);
  }
}

function startFiles(start) {
  // `version` counts the changes, so that a PNG of an earlier state is not drawn.
  let number = start.first, version = 0, settleTimer;
  const sides = start.files.map((file, side) => createFileSide(file, side, start, () => number));
  const difference = sides.length > 1 && new Pane("Difference");
  const lastFrame = () => Math.max(1, ...sides.map(({ pane }) => pane.info?.count ?? 0)) - 1;
  showTitle(start.files.map(({ name }) => name).join(" and "));
  $("panes").classList.toggle("pair", Boolean(difference));
  $("formats").append(...start.formats.map((name) => new Option(name)));

  const drawAll = async (exact, isCurrent) => {
    await Promise.all(sides.map(({ draw }) => draw(exact, isCurrent)));
    number = Math.min(number, lastFrame());
    $("stepper").hidden = lastFrame() === 0;
    Object.assign($("number"), { max: lastFrame(), value: number });
    $("position").textContent = `frame ${number} of 0\u2013${lastFrame()}`;
    const [a, b] = sides.map(({ readForm }) => readForm());
    if (difference && isCurrent()) await drawDifference(difference, { a, b, number, exact }, isCurrent);
  };
  const preview = coalesced(async () => {
    const drawnVersion = version, isCurrent = () => drawnVersion === version;
    await drawAll(false, () => true);
    showProbe();
    clearTimeout(settleTimer);
    if (isCurrent()) settleTimer = setTimeout(() => drawAll(true, isCurrent).then(showHistogram), SETTLE_MS);
  });
  display.redraw = () => {
    version++;
    clearTimeout(settleTimer);
    preview();
  };

  const goTo = (wanted) => {
    number = Math.max(Math.min(wanted, lastFrame()), 0);
    display.redraw();
  };
  shortcuts.PageUp = $("previous").onclick = () => goTo(number - 1);
  shortcuts.PageDown = $("next").onclick = () => goTo(number + 1);
  shortcuts.Home = () => goTo(0);
  shortcuts.End = () => goTo(Infinity);
  $("number").oninput = () => goTo(Number($("number").value));
  display.redraw();
}
