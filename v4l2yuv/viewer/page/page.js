// What the rest of the page shares. Names from files and devices only ever become text nodes.
"use strict";

const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const GONE = "The viewer does not answer. Is `v4l2yuv view` still running?";

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Gives JSON, or a file as {blob, about}.
async function call(name, asked = {}) {
  const request = { method: "POST", body: JSON.stringify(asked), referrerPolicy: "same-origin" };
  const response = await fetch(name + location.search, request).catch(() => Promise.reject(new Error(GONE)));
  if (!response.ok) throw new Error((await response.json()).error);
  const about = response.headers.get("X-About");
  return about ? { blob: await response.blob(), about: JSON.parse(about) } : response.json();
}

function showError(error) {
  $("error").textContent = error?.message ?? "";
  $("error").hidden = !error;
}

// A function that runs `work` now, or once more when it is done. So requests never pile up.
function coalesced(work) {
  let isRunning = false, isDue = false;
  return async () => {
    isDue = true;
    if (isRunning) return;
    for (isRunning = true; isDue; ) {
      isDue = false;
      await work().catch(showError);
    }
    isRunning = false;
  };
}

async function saveSnapshot(kind) {
  const { blob, about } = await call("snapshot", { ...stage.current.source(), kind, channel: stage.channel });
  const link = make("a", { href: URL.createObjectURL(blob), download: about.name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// What each key does, wherever it is not being typed into a field.
const keys = {};

addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("select, input:not([type=checkbox], [type=range])");
  const isSliding = event.target.matches("[type=range]") && event.key.length > 1;
  const action = keys[event.key.length > 1 ? event.key : event.key.toLowerCase()];
  if (!action || isTyping || isSliding || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});

addEventListener("DOMContentLoaded", async () => {
  $("save-png").onclick = () => saveSnapshot("png").catch(showError);
  $("save-dump").onclick = () => saveSnapshot("dump").catch(showError);
  try {
    const start = await call("start");
    (start.live ? startCamera : startFiles)(start);
  } catch (error) {
    showError(error);
  }
});
