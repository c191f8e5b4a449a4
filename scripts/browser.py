"""Drives a headless Chromium over its debugging pipe, for the tests and the benchmark."""

import base64
import contextlib
import itertools
import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
import time
import urllib.request

_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --remote-debugging-pipe"""
# Seconds after which a wait counts as a hang.
_HANG_TIMEOUT = 900


class Page:
    """A browser tab, driven over the DevTools protocol. Calling it evaluates JavaScript there.

    `complaints` collects the page's uncaught exceptions and the browser's security messages.
    """

    def __init__(self, process):
        self._process = process
        self._unread = b""
        self._request_ids = itertools.count(1)
        self._session = {}
        self.complaints = []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **target, flatten=True)
        self.send("Runtime.enable")
        self.send("Log.enable")

    def _message(self):
        """Reads the next message from the browser. Each ends with a zero byte."""
        while b"\0" not in self._unread:
            ready, _, _ = select.select([self._process.stdout], [], [], _HANG_TIMEOUT)
            assert ready, "Chromium does not answer"
            data = os.read(self._process.stdout.fileno(), 1 << 20)
            assert data, "Chromium has ended"
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def send(self, method, **params):
        """Calls a DevTools method and returns its result, noting the complaints that come meanwhile."""
        request = {"id": next(self._request_ids), "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._message()).get("id") != request["id"]:
            entry = message.get("params", {}).get("entry", {})
            if message.get("method") == "Runtime.exceptionThrown" or entry.get("source") == "security":
                self.complaints.append(message["params"])
        assert "error" not in message, message
        return message["result"]

    def open(self, url, size=(1280, 800)):
        """Loads the viewer's page in a window of this size, and waits for its first picture."""
        self.resize(*size)
        self.send("Page.navigate", url=url)
        self.until(
            f"location.href === {json.dumps(url)} && typeof display === 'object' && display.current?.info"
        )

    def resize(self, width, height):
        self.send(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=False,
        )

    def __call__(self, script):
        found = self.send("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def until(self, script):
        """Evaluates a script until its value is truthy, and returns that value."""
        end = time.monotonic() + _HANG_TIMEOUT
        while not (found := self(script)):
            assert time.monotonic() < end, (script, self("document.body.innerText"), self.complaints)
            time.sleep(0.03)
        return found

    def set(self, selector, value):
        """Gives a form field a value, with the events that a user's change causes."""
        self.until(f"Boolean(document.querySelector({json.dumps(selector)}))")
        self(
            f"{{ const field = document.querySelector({json.dumps(selector)});"
            f"field.value = {json.dumps(value)};"
            "for (const name of ['input', 'change']) field.dispatchEvent(new Event(name, {bubbles: true})); }"
        )

    def press(self, key):
        for kind in ("keyDown", "keyUp"):
            self.send("Input.dispatchKeyEvent", type=kind, key=key)

    def point_at(self, x, y, pane=0):
        """Moves the mouse to the centre of a pixel of the picture in one of the viewer's panes."""
        own = f"display.panes[{pane}]"
        box = self(f"(p => ({{...p.canvas.getBoundingClientRect().toJSON(), scale: p.scale}}))({own})")
        place = {"x": box["x"] + (x + 0.5) * box["scale"], "y": box["y"] + (y + 0.5) * box["scale"]}
        self.send("Input.dispatchMouseEvent", type="mouseMoved", **place)

    def screenshot(self):
        """Returns the window's contents as a PNG."""
        return base64.b64decode(self.send("Page.captureScreenshot")["data"])


@contextlib.contextmanager
def browser():
    """Starts Chromium with an empty profile, and gives a Page in it."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [*_FLAGS.split(), *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={profile}"]
        # Chromium reads commands from descriptor 3, and answers on 4.
        redirect = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'
        command = ["sh", "-c", redirect, "sh", shutil.which("chromium"), *flags]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            try:
                yield Page(process)
            finally:
                process.terminate()


@contextlib.contextmanager
def viewer(*arguments, command=(sys.executable, "-m", "v4l2yuv"), **options):
    """Runs `v4l2yuv view` in a process of its own, and gives the process and the URL that it prints."""
    line = [*command, "view", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.terminate()


def fetched(url, asked=None):
    """Returns the body at a viewer's URL, bypassing any proxy. With `asked`, it POSTs those bytes."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(url, asked, _HANG_TIMEOUT) as answer:
        return answer.read()
