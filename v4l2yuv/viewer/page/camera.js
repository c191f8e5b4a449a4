// The page for a live camera: its picture, status, menus and controls.
"use strict";

// Each menu's id, which is also its key in the status, and the key of its choices in the "modes" endpoint.
const MENUS = { format: "formats", size: "sizes", fps: "rates" };
const FLAG_LABELS = { inactive: "inactive", read_only: "read only", grabbed: "fixed while streaming" };
const controlRows = new Map();

// Builds the label and the inputs for one control. An edit is sent at once.
function createControlRow({ name, kind }) {
  let value;
  const send = coalesced(async () => {
    try {
      showControls(await post("controls", { name, value }));
      showError(null);
    } catch (error) {
      showError(error);
      showControls(await post("controls"), true);
    }
  });
  const input = (tag, properties, event, read = (element) => Number(element.value)) => {
    const element = createElement(tag, properties);
    element.addEventListener(event, () => {
      value = read(element);
      send();
    });
    return element;
  };
  const inputs =
    kind === "bool" ? [input("input", { type: "checkbox", role: "switch" }, "change", (box) => Number(box.checked))]
    : kind === "button" ? [input("button", { textContent: "Press" }, "click", () => 1)]
    : kind === "string" ? [input("input", { type: "text" }, "change", (field) => field.value)]
    : kind.endsWith("menu") ? [input("select", {}, "change")]
    : [input("input", { type: "number", ariaLabel: name }, "change")];
  if (kind === "int") inputs.push(input("input", { type: "range" }, "input"));
  inputs.at(-1).id = `control-${name}`;
  const flagText = createElement("small");
  const label = createElement("label", { htmlFor: `control-${name}` }, name.replaceAll("_", " "), flagText);
  return { element: createElement("div", { className: "control" }, label, ...inputs), inputs, flagText };
}

// Shows the controls' values and flags. The focused input keeps what it has, unless that was just refused.
function showControls(controls, wasRefused = false) {
  if (controls.map(({ name }) => name).join() !== [...controlRows.keys()].join()) {
    controlRows.clear();
    controls.forEach((control) => controlRows.set(control.name, createControlRow(control)));
    $("controls").replaceChildren(...[...controlRows.values()].map(({ element }) => element));
  }
  $("controls-section").hidden = !controls.length;
  for (const { name, kind, flags, menu, minimum, maximum, step, value } of controls) {
    const { element, inputs, flagText } = controlRows.get(name);
    flagText.textContent = flags.map((flag) => FLAG_LABELS[flag]).filter(Boolean).join(", ");
    element.classList.toggle("inactive", Boolean(flagText.textContent));
    for (const input of inputs) {
      input.disabled = Boolean(flagText.textContent);
      if (kind === "button" || (input === document.activeElement && !wasRefused)) continue;
      if (kind.endsWith("menu")) input.replaceChildren(...Object.entries(menu).map(([key, label]) => new Option(label, key)));
      if (kind === "int" || kind === "int64") Object.assign(input, { min: minimum, max: maximum, step });
      input[kind === "bool" ? "checked" : "value"] = value ?? "";
    }
  }
}

function showStatus(status, isPaused) {
  if (status.name) showTitle(status.name);
  const state = isPaused && status.state === "live" ? "paused" : status.state;
  Object.assign($("state"), { textContent: state, className: state === "live" ? "live" : "" });
  const outlook = status.state === "no server" ? "" : " The picture resumes by itself.";
  display.current.showNotice(status.why && status.why + outlook);
  $("rate").textContent = status.rate.toFixed(1);
  for (const key of ["dropped", "damaged"]) Object.assign($(key), { textContent: status[key] ?? 0, className: status[key] ? "bad" : "" });
}

// Fills the format, size and rate menus, and resolves to whether the camera could be asked.
async function showMenus(status) {
  const modes = await post("modes").catch(() => null);
  if (!modes) return false;
  for (const [id, key] of Object.entries(MENUS)) {
    $(id).replaceChildren(...modes[key].map((text) => new Option(text)));
    Object.assign($(id), { value: status[id], disabled: !modes[key].length });
  }
  return true;
}

function startCamera() {
  // The number of the frame on show, the mode that the menus were filled for, and a count of status polls.
  let number = 0, isPaused = false, menuMode = "", polls = 0;
  const pane = new Pane("", () => ({ number }));
  $("camera").hidden = $("pause").hidden = false;

  const draw = async (request) => {
    const picture = await post("picture", { channel: display.channel, ...request });
    // A live frame that was on its way must not replace the paused one, nor the other way round.
    if (!picture || isPaused !== request.exact) return;
    number = picture.info.number;
    await pane.draw(picture);
  };
  display.redraw = coalesced(async () => {
    if (!isPaused) return;
    await draw({ number, exact: true });
    showHistogram();
    showProbe();
  });
  const togglePause = () => {
    isPaused = !isPaused;
    $("pause").setAttribute("aria-pressed", isPaused);
    display.redraw();
  };
  shortcuts.p = $("pause").onclick = togglePause;

  const poll = coalesced(async () => {
    const status = await post("status").catch((error) => ({ state: "no server", why: error.message, rate: 0 }));
    showStatus(status, isPaused);
    const mode = Object.keys(MENUS).map((id) => status[id]).join();
    if (status.format && mode !== menuMode) menuMode = (await showMenus(status)) ? mode : "";
    if (polls++ % 4 === 0) await post("controls").then(showControls, () => {});
  });
  const changeMode = async () => {
    if (isPaused) togglePause();
    const choices = Object.fromEntries(Object.keys(MENUS).map((id) => [id, $(id).value]));
    await post("change", choices).then(() => showError(null), showError);
    [menuMode, polls] = ["", 0];
    poll();
  };
  for (const id of Object.keys(MENUS)) $(id).onchange = changeMode;
  poll();
  setInterval(() => {
    if (document.hidden) return;
    poll();
    if (!isPaused) [showHistogram, showProbe].forEach((show) => show());
  }, 500);

  // The next frame is asked for only when the last is drawn, so a slow browser skips frames.
  const backOff = (error) => {
    if (error.message !== NO_SERVER) showError(error);
    return sleep(1000);
  };
  (async () => {
    for (;;) await (isPaused || document.hidden ? sleep(100) : draw({ after: number, exact: false }).catch(backOff));
  })();
}
