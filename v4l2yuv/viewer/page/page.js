// Starts the page, and has the helpers that the other scripts share. Names from files and devices only ever
// become text nodes, never HTML.
"use strict";

const $ = (id) => document.getElementById(id);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const NO_SERVER = "The viewer does not answer. Is `v4l2yuv view` still running?";

function createElement(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Calls an endpoint of api.py. Resolves to its JSON, or for a picture or a file to {blob, info}.
async function post(endpoint, parameters = {}) {
  const request = { method: "POST", body: JSON.stringify(parameters), referrerPolicy: "same-origin" };
  const response = await fetch(endpoint + location.search, request).catch(() => null);
  if (!response?.ok) throw new Error(response ? (await response.json()).error : NO_SERVER);
  const info = response.headers.get("X-Info");
  return info ? { blob: await response.blob(), info: JSON.parse(info) } : response.json();
}

// Shows an error in the bar above the picture. Null hides the bar.
function showError(error) {
  $("error").textContent = error?.message ?? "";
  $("error").hidden = !error;
}

function showTitle(title) {
  $("title").textContent = title;
  document.title = `${title} - v4l2yuv`;
}

// Wraps an async function so that calls made while it runs lead to one more run. Requests then never pile up.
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
  const { blob, info } = await post("snapshot", { ...display.current.frameId(), kind, channel: display.channel });
  const link = createElement("a", { href: URL.createObjectURL(blob), download: info.name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// The action for each key. It does not apply while a field or a slider would use that key itself.
const shortcuts = {};

addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("select, input:not([type=checkbox], [type=range])");
  const isSliding = event.target.matches("[type=range]") && event.key.length > 1;
  const action = shortcuts[event.key.length > 1 ? event.key : event.key.toLowerCase()];
  if (!action || isTyping || isSliding || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});

addEventListener("DOMContentLoaded", () => {
  $("save-png").onclick = () => saveSnapshot("png").catch(showError);
  $("save-dump").onclick = () => saveSnapshot("dump").catch(showError);
  post("start").then((start) => (start.live ? startCamera() : startFiles(start))).catch(showError);
});
