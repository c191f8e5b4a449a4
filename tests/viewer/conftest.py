import contextlib
import http.client
import json
import threading

import pytest

from v4l2yuv.viewer.api import Api
from v4l2yuv.viewer.camera_source import CameraSource
from v4l2yuv.viewer.server import Server


class Client:
    """Talks to a running server. Calling it posts to an endpoint, and returns JSON or (bytes, info)."""

    def __init__(self, server):
        self.server, self.url = server, server.url

    def request(self, method, path, body=None, **headers):
        with contextlib.closing(http.client.HTTPConnection(*self.server.server_address)) as link:
            link.request(method, path.replace("TOKEN", self.server.token), body, headers)
            response = link.getresponse()
            return response.status, response.read(), response.headers

    def __call__(self, endpoint, /, **parameters):
        status, data, headers = self.request("POST", f"/{endpoint}?token=TOKEN", json.dumps(parameters))
        assert status == 200, data
        return (data, json.loads(headers["X-Info"])) if "X-Info" in headers else json.loads(data)


@pytest.fixture
def serve():
    """A function that starts a viewer of a device or of files in this process, and returns its `Client`."""
    with contextlib.ExitStack() as stack:

        def start(device=None, files=(), **options):
            camera = None if files else CameraSource(device, **options)
            if camera:
                stack.callback(camera.close)
            server = stack.enter_context(Server(Api(camera, files)))
            threading.Thread(target=server.serve_forever, args=(0.02,)).start()
            stack.callback(server.shutdown)
            return Client(server)

        yield start
