// A live camera. The page asks for the next frame only when it has drawn the last.
"use strict";

const MODES = { format: "formats", size: "sizes", fps: "rates" };
const MARKS = { inactive: "inactive", read_only: "read only", grabbed: "fixed while streaming" };
const controlRows = new Map();

function controlRow(control) {
  const { name, kind } = control, id = `control-${name}`;
  let value;
  const send = coalesced(async () => {
    try {
      showControls(await call("controls", { name, value }));
      showError(null);
    } catch (error) {
      showError(error);
      showControls(await call("controls"), true);
    }
  });
  const input = (tag, properties, event, read) => {
    const element = make(tag, properties);
    element.addEventListener(event, () => {
      value = read(element);
      send();
    });
    return element;
  };
  const number = (element) => Number(element.value);
  const inputs =
    kind === "bool" ? [input("input", { type: "checkbox", role: "switch" }, "change", (box) => Number(box.checked))]
    : kind === "button" ? [input("button", { textContent: "Press" }, "click", () => 1)]
    : kind === "string" ? [input("input", { type: "text" }, "change", (field) => field.value)]
    : kind.endsWith("menu") ? [input("select", {}, "change", number)]
    : [input("input", { type: "number", ariaLabel: name }, "change", number)];
  if (kind === "int") inputs.push(input("input", { type: "range" }, "input", number));
  inputs.at(-1).id = id;
  const mark = make("small");
  const element = make("div", { className: "control" }, make("label", { htmlFor: id }, name.replaceAll("_", " "), mark), ...inputs);
  return { element, inputs, mark };
}

// A field that is in use keeps what it has, unless the device has just refused that.
function showControls(controls, isRefused = false) {
  if (controls.map(({ name }) => name).join() !== [...controlRows.keys()].join()) {
    controlRows.clear();
    controls.forEach((control) => controlRows.set(control.name, controlRow(control)));
    $("controls").replaceChildren(...[...controlRows.values()].map(({ element }) => element));
  }
  $("panel").hidden = !controls.length;
  for (const { name, kind, flags, menu, minimum, maximum, step, value } of controls) {
    const { element, inputs, mark } = controlRows.get(name);
    mark.textContent = flags.map((flag) => MARKS[flag]).filter(Boolean).join(", ");
    element.classList.toggle("inactive", Boolean(mark.textContent));
    for (const input of inputs) {
      input.disabled = Boolean(mark.textContent);
      if (kind === "button" || (input === document.activeElement && !isRefused)) continue;
      if (kind.endsWith("menu")) input.replaceChildren(...Object.entries(menu).map(([key, label]) => new Option(label, key)));
      if (kind.startsWith("int") && kind !== "intmenu") Object.assign(input, { min: minimum, max: maximum, step });
      input[kind === "bool" ? "checked" : "value"] = value ?? "";
    }
  }
}

function startCamera() {
  let serial = 0, isPaused = false, mode = "", ticks = 0;
  const pane = new Pane("", () => ({ serial }));
  $("camera").hidden = $("pause").hidden = false;

  const draw = async (asked) => {
    const picture = await call("picture", { channel: stage.channel, ...asked });
    // A frame that was on its way must not replace the one that is held.
    if (!picture || isPaused !== "exact" in asked) return;
    serial = picture.about.serial;
    await pane.draw(picture);
  };
  stage.redraw = coalesced(async () => {
    if (!isPaused) return;
    await draw({ serial, exact: true });
    showHistogram();
    showProbe();
  });
  keys.p = $("pause").onclick = () => {
    $("pause").setAttribute("aria-pressed", (isPaused = !isPaused));
    stage.redraw();
  };

  const showStatus = coalesced(async () => {
    const status = await call("status").catch((error) => ({ state: "no server", why: error.message, rate: 0 }));
    if (status.name) document.title = `${($("title").textContent = status.name)} - v4l2yuv`;
    const state = isPaused && status.state === "live" ? "paused" : status.state;
    Object.assign($("state"), { textContent: state, className: state === "live" ? "live" : "" });
    pane.say(status.why && (status.state === "no server" ? status.why : `${status.why} The picture resumes by itself.`));
    $("rate").textContent = status.rate.toFixed(1);
    for (const key of ["dropped", "damaged"]) Object.assign($(key), { textContent: status[key] ?? 0, className: status[key] ? "bad" : "" });
    const now = Object.keys(MODES).map((key) => status[key]).join();
    if (status.format && now !== mode) {
      const modes = await call("modes").catch(() => null);
      for (const [key, list] of Object.entries(modes ? MODES : {})) {
        $(key).replaceChildren(...modes[list].map((text) => new Option(text)));
        Object.assign($(key), { value: status[key], disabled: !modes[list].length });
      }
      mode = modes ? now : "";
    }
    if (ticks++ % 4 === 0) await call("controls").then(showControls, () => {});
  });
  for (const key of Object.keys(MODES)) {
    $(key).onchange = async () => {
      if (isPaused) keys.p();
      const asked = Object.fromEntries(Object.keys(MODES).map((each) => [each, $(each).value]));
      await call("change", asked).then(() => showError(null), showError);
      [mode, ticks] = ["", 0];
      showStatus();
    };
  }
  showStatus();
  setInterval(() => {
    if (document.hidden) return;
    showStatus();
    if (!isPaused) [showHistogram, showProbe].forEach((show) => show());
  }, 500);

  (async () => {
    for (;;) {
      if (isPaused || document.hidden) await sleep(100);
      else await draw({ after: serial }).catch((error) => (error.message === GONE || showError(error), sleep(1000)));
    }
  })();
}
