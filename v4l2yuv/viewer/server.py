"""Serves the page and its calls to whoever has the token, and nothing to anyone else."""

import contextlib
import hmac
import ipaddress
import json
import secrets
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any
from urllib.parse import parse_qs, urlsplit

from v4l2yuv.errors import Error
from v4l2yuv.log import log
from v4l2yuv.viewer.api import Api, File

LARGEST_REQUEST, MOST_CONNECTIONS = 8192, 64
_IDLE_SECONDS = 20
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_FILES = {"/": "index.html"} | {
    f"/{name}": name for name in ("page.css", "page.js", "stage.js", "camera.js", "files.js")
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(name)
    return None


class _RefusedError(Exception):
    pass


class _Handler(BaseHTTPRequestHandler):
    server: "Server"
    protocol_version, server_version, sys_version = "HTTP/1.1", "v4l2yuv", ""
    timeout, disable_nagle_algorithm = _IDLE_SECONDS, True

    def log_message(self, format: str, *args: Any) -> None:
        """A request's line has the token."""

    def _send(self, status: HTTPStatus, file: File) -> None:
        self.send_response(status)
        about = {"X-About": json.dumps(file.about)} if file.about else {}
        closing = {"Connection": "close"} if self.close_connection else {}
        length = {"Content-Type": file.media_type, "Content-Length": str(len(file.data))}
        for name, value in (_HEADERS | about | closing | length).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(file.data)

    def _send_json(self, status: HTTPStatus, content: Any) -> None:
        self._send(status, File(json.dumps(content).encode(), "application/json"))

    def _admitted_path(self) -> str:
        hosts, origin = self.headers.get_all("Host") or [], self.headers.get("Origin")
        if len(self.path) + len(str(self.headers)) > 4 * LARGEST_REQUEST:
            raise _RefusedError(
                HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "The request's head is too large."
            )
        if len(hosts) != 1 or not self.server.is_named(hosts[0]):
            raise _RefusedError(HTTPStatus.FORBIDDEN, "This server does not go by that host name.")
        if origin not in (None, f"http://{hosts[0]}"):
            raise _RefusedError(HTTPStatus.FORBIDDEN, "Another site's page may not ask this.")
        path, _, query = self.path.partition("?")
        token = parse_qs(query).get("token", [""])[0]
        if not hmac.compare_digest(token.encode(errors="replace"), self.server.token.encode()):
            raise _RefusedError(HTTPStatus.FORBIDDEN, "Open the whole address that `v4l2yuv view` printed.")
        return path

    def _asked(self) -> dict[str, Any]:
        length = self.headers.get("Content-Length", "0")
        if "Transfer-Encoding" in self.headers or not (length.isascii() and length.isdecimal()):
            raise _RefusedError(HTTPStatus.LENGTH_REQUIRED, "A request must say its length.")
        if len(length) > 9 or int(length) > LARGEST_REQUEST:
            raise _RefusedError(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"A request has {LARGEST_REQUEST} bytes at most."
            )
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(asked := json.loads(self.rfile.read(int(length)) or b"{}"), dict):
                return asked
        raise _RefusedError(HTTPStatus.BAD_REQUEST, "A request is a JSON object.")

    def _answer(self) -> Any:
        path, asked = self._admitted_path(), self._asked()
        if self.command == "GET" and (name := _FILES.get(path)):
            text = (resources.files(__package__) / "page" / name).read_text("utf-8")
            media_type = f"{_TYPES[name.rpartition('.')[2]]}; charset=utf-8"
            return File(text.replace("?token=TOKEN", f"?token={self.server.token}").encode(), media_type)
        if self.command == "POST" and (call := self.server.calls.by_name.get(path.removeprefix("/"))):
            return call(asked)
        raise _RefusedError(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_GET(self) -> None:
        try:
            answer = self._answer()
        except _RefusedError as refusal:
            # Its body may not have been read.
            self.close_connection = True
            self._send_json(refusal.args[0], {"error": refusal.args[1]})
        except (Error, OSError, MemoryError) as error:
            self._send_json(
                HTTPStatus.UNPROCESSABLE_ENTITY, {"error": str(error) or "There is too little memory."}
            )
        else:
            (self._send if isinstance(answer, File) else self._send_json)(HTTPStatus.OK, answer)

    do_POST = do_GET


class Server(socketserver.ThreadingTCPServer):
    """Each connection has a thread, which holds one answer at most. So a slow browser holds nothing up."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, calls: Api, host: str = "127.0.0.1", port: int = 0) -> None:
        self.calls, self.token, self._host = calls, secrets.token_urlsafe(18), host
        self._room = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.is_loopback = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback

    @property
    def url(self) -> str:
        host, port = self.socket.getsockname()[:2]
        host = socket.gethostname() if ipaddress.ip_address(host).is_unspecified else host
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={self.token}"

    def is_named(self, host: str) -> bool:
        """Another site can point a name of its own here. The port is free, as a tunnel may have another."""
        try:
            parts = urlsplit(f"//{host}")
            name = parts.hostname if parts.port != 0 and parts.netloc == host and "@" not in host else None
        except ValueError:
            return False
        if address := _address(name or ""):
            return address.is_loopback or not self.is_loopback
        own = [] if self.is_loopback else [self._host, socket.gethostname(), f"{socket.gethostname()}.local"]
        return name in ("localhost", *map(str.lower, own))

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._room.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser may leave at any moment."""
        if not isinstance(error := sys.exc_info()[1], OSError):
            log.error("A request failed: %r", error)
