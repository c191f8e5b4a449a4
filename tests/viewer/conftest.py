import contextlib
import http.client
import json
import threading

import pytest

from v4l2yuv.viewer.api import Api
from v4l2yuv.viewer.camera_source import CameraSource
from v4l2yuv.viewer.server import Server


class Served:
    def __init__(self, server):
        self.server, self.url = server, server.url

    def request(self, method, path, body=None, **headers):
        with contextlib.closing(http.client.HTTPConnection(*self.server.server_address, timeout=100)) as link:
            link.request(method, path.replace("TOKEN", self.server.token), body, headers)
            response = link.getresponse()
            return response.status, response.read(), response.headers

    def __call__(self, call, /, **asked):
        status, data, headers = self.request("POST", f"/{call}?token=TOKEN", json.dumps(asked))
        assert status == 200, data
        return (data, json.loads(headers["X-About"])) if "X-About" in headers else json.loads(data)


@pytest.fixture
def serve():
    """A viewer in this process, of a device or of files."""
    with contextlib.ExitStack() as stack:

        def start(device=None, files=(), **wish):
            camera = None if files else CameraSource(device, **wish)
            if camera:
                stack.callback(camera.close)
            server = stack.enter_context(Server(Api(camera, files)))
            threading.Thread(target=server.serve_forever, args=(0.02,)).start()
            stack.callback(server.shutdown)
            return Served(server)

        yield start
