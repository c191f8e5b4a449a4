"""The HTTP server, which serves the page and its endpoints only to a browser that has the token."""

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
from v4l2yuv.viewer.api import Api, Response
from v4l2yuv.viewer.rendering import Json

MAX_CONNECTIONS = 64
_MAX_BODY, _MAX_HEAD, _IDLE_SECONDS = 8 << 10, 32 << 10, 20
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_ASSETS = ("page.css", "page.js", "panes.js", "camera.js", "files.js")
_FILES = {"/": "index.html"} | {f"/{name}": name for name in _ASSETS}
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class _HttpError(Exception):
    """A request that is refused before it reaches an endpoint."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        self.status, self.message = status, message


class _RequestHandler(BaseHTTPRequestHandler):
    """Serves one connection: GET for the page's files, and POST with a JSON object for an endpoint."""

    server: "Server"
    protocol_version, server_version, sys_version = "HTTP/1.1", "v4l2yuv", ""
    timeout, disable_nagle_algorithm = _IDLE_SECONDS, True

    def log_message(self, format: str, *args: object) -> None:
        """Log nothing, since every request line has the token."""

    def _send(self, status: HTTPStatus, content: object) -> None:
        """Send a `Response`, or anything else as JSON."""
        if not isinstance(content, Response):
            content = Response(json.dumps(content).encode(), "application/json")
        headers = _HEADERS | {"Content-Type": content.media_type, "Content-Length": str(len(content.body))}
        if content.info:
            headers["X-Info"] = json.dumps(content.info)
        if self.close_connection:
            headers["Connection"] = "close"
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content.body)

    def _authorised_path(self) -> str:
        """Check the request's Host, Origin and token, and return its path."""
        hosts, origin = self.headers.get_all("Host") or [], self.headers.get("Origin")
        if len(self.path) + len(str(self.headers)) > _MAX_HEAD:
            raise _HttpError(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "The request's head is too large.")
        if len(hosts) != 1 or not self.server.is_own_host(hosts[0]):
            raise _HttpError(HTTPStatus.FORBIDDEN, "This server does not go by that host name.")
        if origin not in (None, f"http://{hosts[0]}"):
            raise _HttpError(HTTPStatus.FORBIDDEN, "Another site's page may not ask this.")
        path, _, query = self.path.partition("?")
        token = parse_qs(query).get("token", [""])[0]
        if not hmac.compare_digest(token.encode(errors="replace"), self.server.token.encode()):
            raise _HttpError(HTTPStatus.FORBIDDEN, "Open the whole address that `v4l2yuv view` printed.")
        return path

    def _read_body(self) -> Json:
        """Return the request's JSON object. An empty body is an empty one."""
        length = self.headers.get("Content-Length", "0")
        if "Transfer-Encoding" in self.headers or not (length.isascii() and length.isdecimal()):
            raise _HttpError(HTTPStatus.LENGTH_REQUIRED, "A request must say its length.")
        if len(length) > 9 or int(length) > _MAX_BODY:
            raise _HttpError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"A request has {_MAX_BODY} bytes at most.")
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(body := json.loads(self.rfile.read(int(length)) or b"{}"), dict):
                return body
        raise _HttpError(HTTPStatus.BAD_REQUEST, "A request is a JSON object.")

    def _dispatch(self) -> object:
        """Return the file or the endpoint's answer that the request asks for."""
        path = self._authorised_path()
        body = self._read_body()
        if self.command == "GET" and (name := _FILES.get(path)):
            text = (resources.files(__package__) / "page" / name).read_text("utf-8")
            # The page's links to its scripts and its style need the token too.
            text = text.replace("?token=TOKEN", f"?token={self.server.token}")
            return Response(text.encode(), f"{_MEDIA_TYPES[name.rpartition('.')[2]]}; charset=utf-8")
        if self.command == "POST" and (endpoint := self.server.api.endpoints.get(path.removeprefix("/"))):
            return endpoint(body)
        raise _HttpError(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_GET(self) -> None:
        try:
            status, content = HTTPStatus.OK, self._dispatch()
        except _HttpError as error:
            # Its body may not have been read, and would pass for the next request.
            self.close_connection = True
            status, content = error.status, {"error": error.message}
        except (Error, OSError, MemoryError) as error:
            status, content = HTTPStatus.UNPROCESSABLE_ENTITY, {"error": str(error) or "Out of memory."}
        self._send(status, content)

    do_POST = do_GET


class Server(socketserver.ThreadingTCPServer):
    """Serves an `Api`. Each connection has a thread and holds one response, so a slow one blocks no other."""

    daemon_threads = allow_reuse_address = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, api: Api, host: str = "127.0.0.1", port: int = 0) -> None:
        self.api, self.token, self._host = api, secrets.token_urlsafe(18), host
        self._free_connections = threading.BoundedSemaphore(MAX_CONNECTIONS)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _RequestHandler)
        self.is_loopback = ipaddress.ip_address(self.socket.getsockname()[0]).is_loopback

    @property
    def url(self) -> str:
        """The page's address, with the token."""
        host, port = self.socket.getsockname()[:2]
        host = socket.gethostname() if ipaddress.ip_address(host).is_unspecified else host
        return f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={self.token}"

    def is_own_host(self, host: str) -> bool:
        """Return whether a Host header names this server, and not another site that uses DNS rebinding.

        Any port passes, since an SSH tunnel may have another.
        """
        try:
            parts = urlsplit(f"//{host}")
            name = parts.hostname if parts.port != 0 and parts.netloc == host and "@" not in host else None
        except ValueError:
            return False
        with contextlib.suppress(ValueError):
            return ipaddress.ip_address(name or "").is_loopback or not self.is_loopback
        own = [] if self.is_loopback else [self._host, socket.gethostname(), f"{socket.gethostname()}.local"]
        return name in ("localhost", *map(str.lower, own))

    def verify_request(self, request: object, client_address: object) -> bool:
        """Accept a connection only while fewer than MAX_CONNECTIONS are open."""
        return self._free_connections.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: object) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._free_connections.release()

    def handle_error(self, request: object, client_address: object) -> None:
        """Log a failure, unless it only means that a browser went away."""
        if not isinstance(error := sys.exc_info()[1], OSError):
            log.error("A request failed: %r", error)
