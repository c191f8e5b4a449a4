"""Output on real drivers: vivid looped to itself, v4l2loopback, and buffers shared between devices."""

import mmap
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from v4l2yuv import (
    Capture,
    DeviceBusyError,
    DeviceError,
    Error,
    Frame,
    Layout,
    LayoutError,
    NegotiationError,
    Output,
    frame_number,
    pattern,
)
from v4l2yuv.device.uapi.node import Node
from v4l2yuv.device.uapi.port import Port
from v4l2yuv.device.uapi.queue import BufferQueue

from drivers import (
    EITHER_API,
    EXCLUSIVE,
    LOOP_SIZE,
    LOOPBACK,
    MULTI,
    MULTI_ONLY,
    connect,
    ctl,
    ffmpeg,
    open_descriptors,
    reload,
    repeating,
    run,
    show_bars,
)
from support import BARS, ROOT, assert_same, bar_colours, command, exact_yuv, random_samples, vector

pytestmark = pytest.mark.guest
SMALL = (64, 48)
NEWER = Path("/lib/modules/v4l2loopback-0.15.ko")


@pytest.fixture(scope="module", params=["0.12", "0.15"])
def loopback(request):
    """The version of v4l2loopback that is loaded."""
    if request.param == "0.15":
        if not NEWER.exists():
            pytest.skip("the guest was built without v4l2loopback 0.15; delete its cache to try again")
        options = (ROOT / "scripts/guest/drivers.conf").read_text().split("options v4l2loopback")[1]
        run("modprobe", "-r", "v4l2loopback")
        run("insmod", NEWER, *options.splitlines()[0].split())
        run("udevadm", "settle")
        assert Path("/sys/module/v4l2loopback/version").read_text().startswith("0.15")
    yield request.param
    if request.param == "0.15":
        reload("v4l2loopback")


def looped(out, camera, picture, matches):
    """Whether a frame that matches comes back. While the output has nothing queued, vivid shows its own."""
    for _ in range(20):
        for _ in range(3):
            out.write(picture)
        if any(matches(camera.read()) for _ in range(2)):
            return True
    return False


def same_samples(sent):
    return lambda frame: all(map(np.array_equal, frame.yuv(), sent.yuv()))


@pytest.mark.parametrize("api", ["single", "multi"])
def test_every_format_comes_back_through_vivid_as_it_was_written(api, rng, subtests):
    output, capture = connect(api)
    for name in EITHER_API + (MULTI_ONLY if api == "multi" else []):
        layout = Layout(name, *LOOP_SIZE)
        sent = Frame(layout, rng.bytes(sum(layout.sizeimage)))
        padded = [stride + 64 for stride in layout.bytesperline] if api == "multi" else None
        with (
            subtests.test(name),
            Output(output, format=name, size=LOOP_SIZE, bytesperline=padded) as out,
            Capture(capture, format=name, size=LOOP_SIZE) as camera,
        ):
            assert list(out.layout.bytesperline) == list(padded or layout.bytesperline)
            assert looped(out, camera, sent, same_samples(sent))


def test_an_image_goes_out_in_the_driver_s_colorimetry():
    output, capture = connect("multi", 1280, "CE-video")
    ctl(output, "--set-fmt-video-out", "colorspace=rec709")
    image, exact = pattern("bars", (1280, 720))[:, ::-1], exact_yuv(BARS[::-1], "bt709")

    def matches(frame):
        return abs(np.array([bar_colours(plane) for plane in frame.yuv()]) - exact).max() < 0.6

    with Output(output, format="NV12M") as out, Capture(capture, format="NV12M") as camera:
        assert "Rec. 709" in ctl(output, "--get-fmt-video-out")
        assert looped(out, camera, image, matches)


@pytest.mark.parametrize("memory", ["userptr", "dmabuf"])
@pytest.mark.parametrize(("api", "name"), [("single", "NV12"), ("multi", "YUV420M")])
def test_other_memory_works_at_both_ends(api, name, memory, rng):
    output, capture = connect(api)
    sent = Frame.from_yuv(Layout(name, *LOOP_SIZE), *random_samples(rng, name, *LOOP_SIZE))
    with (
        Output(output, format=name, size=LOOP_SIZE, memory=memory) as out,
        Capture(capture, format=name, memory=memory) as camera,
    ):
        assert looped(out, camera, sent, same_samples(sent))


@pytest.mark.parametrize("memory", ["mmap", "userptr", "dmabuf"])
def test_a_kept_frame_is_safe_in_every_kind_of_memory(memory):
    ctl(show_bars(MULTI), "-c", "test_pattern=21")
    before = open_descriptors()
    with Capture(MULTI, format="NV12M", size=(320, 180), memory=memory) as camera:
        kept = [(frame, frame.copy()) for frame in (camera.read() for _ in range(12))]
    assert len({bytes(copy.buffers[0]) for _, copy in kept}) > 3
    assert all(frame.buffers == copy.buffers for frame, copy in kept)
    del kept, camera
    assert open_descriptors() == before


@pytest.mark.parametrize(("memory", "exporter"), [("mmap", "videobuf2_vmalloc"), ("dmabuf", "system")])
def test_each_plane_is_exported_as_a_dma_buf(memory, exporter):
    with Capture(show_bars(MULTI), format="NV16M", size=(320, 180), memory=memory) as camera:
        frame = camera.read()
        planes = frame.export()
    assert [plane.offset for plane in planes] == [128, 0]
    for (fd, offset, size), data in zip(planes, frame.buffers, strict=True):
        with open(f"/proc/self/fdinfo/{fd}") as info, mmap.mmap(fd, offset + size) as shared:
            assert f"exp_name:\t{exporter}" in info.read()
            assert shared[offset:] == data
    with pytest.raises(Error, match="not in a driver's buffer"):
        frame.copy().export()


@pytest.mark.parametrize("memory", ["mmap", "dmabuf"])
def test_a_camera_s_buffers_go_to_an_output_without_a_copy(memory):
    output, capture = connect("multi")
    ctl(show_bars(MULTI), "-c", "test_pattern=4")
    with (
        Capture(MULTI, format="NV12M", size=LOOP_SIZE, memory=memory, buffers=8) as source,
        Output(output, format="NV12M", size=LOOP_SIZE, memory="dmabuf") as out,
        Capture(capture, format="NV12M") as camera,
    ):
        squares = source.read().copy()
        with repeating(lambda: out.write(source.read())):
            assert any(same_samples(squares)(camera.read()) for _ in range(200))
    assert (out.stats.copied, source.stats.copied) == (0, 0)


def test_vivid_finishes_every_queued_frame_before_close_returns(caplog):
    for count in (1, 7):
        with Output(connect("single")[0], format="NV12", size=LOOP_SIZE) as out:
            reclaimed, reclaim = [], out._stream.queue.reclaim
            out._stream.queue.reclaim = lambda: (done := reclaim(), reclaimed.extend(done))[0]  # noqa: B023
            for _ in range(count):
                out.write(bytes(460800))
        # vivid shows the last one until it gets another.
        assert (len(reclaimed), caplog.text) == (count - 1, "")


@pytest.mark.parametrize("device", [LOOPBACK, EXCLUSIVE])
def test_a_virtual_camera_works_twice_in_a_row(loopback, device, caplog, tmp_path):
    for name in ("YUYV", "YUV420"):
        (_, *size), _, (data,), _ = vector(name)
        with Output(device, format=name, size=size, fps=20) as out, repeating(lambda: out.write(data)):  # noqa: B023
            ctl(device, "--stream-mmap", "--stream-count=3", f"--stream-to={tmp_path}/seen")
        assert (tmp_path / "seen").read_bytes() == data * 3
    assert ("exclusive_caps=1, or 1,1" in caplog.text) == (device == LOOPBACK)


def test_every_format_that_the_loopback_offers_comes_back(loopback, subtests):
    offered = (
        "YUYV UYVY YVYU VYUY YUV32 YUV444 YUV555 YUV565 YVU410 YVU420 YUV410 YUV420 YUV422P YUV411P Y41P NV12"
    )
    for name in offered.split():
        (_, *size), _, buffers, samples = vector(name)
        with (
            subtests.test(name),
            Output(EXCLUSIVE, format=name, size=size) as out,
            Capture(EXCLUSIVE) as camera,
        ):
            out.write(Frame(Layout(name, *size), buffers))
            assert_same(camera.read().yuv(), samples)


def test_frames_come_through_the_loopback_in_order_and_stay_as_they_were(loopback):
    with Output(EXCLUSIVE) as out:
        out.write(pattern("chart", SMALL, 0))
        with Capture(EXCLUSIVE) as camera:
            kept = [camera.read()]
            for index in range(1, 9):
                out.write(pattern("chart", SMALL, index))
                kept.append(camera.read())
    assert list(map(frame_number, kept)) == list(range(9))


def test_ffmpeg_reads_what_we_write(loopback):
    (_, *size), _, (data,), _ = vector("NV12")
    with Output(EXCLUSIVE, format="NV12", size=size, fps=10) as out, repeating(lambda: out.write(data)):
        assert ffmpeg("-f", "v4l2", "-i", EXCLUSIVE, "-frames", 2, "-f", "rawvideo", "-") == data * 2


def test_we_read_what_ffmpeg_writes_and_can_write_after_it(loopback):
    (_, width, height), _, (data,), samples = vector("YUV420")
    arguments = f"ffmpeg -v error -probesize 32 -f rawvideo -s {width}x{height} -i - -f v4l2 {EXCLUSIVE}"
    with subprocess.Popen(arguments.split(), stdin=subprocess.PIPE, bufsize=0) as writer:
        for _ in range(600):
            writer.stdin.write(data * 20)
            if "Video Capture" in ctl(EXCLUSIVE, "-D"):
                break
        with Capture(EXCLUSIVE, timeout=60) as camera:
            writer.stdin.write(data)
            assert_same(camera.read().yuv(), samples)
    # 0.12 is now neither camera nor output.
    assert ("Video Output" in ctl(EXCLUSIVE, "-D")) == (loopback == "0.15")
    with Output(EXCLUSIVE, size=SMALL) as out:
        assert out.layout == Layout("YUYV", *SMALL)


@pytest.mark.parametrize("device", [LOOPBACK, EXCLUSIVE])
def test_a_format_that_a_reader_has_pinned_is_never_scrambled(loopback, device, caplog):
    with Output(device, format="YUYV", size=SMALL) as first:
        first.write(pattern("chart", SMALL, 1))
        camera = Capture(device)
    with camera:
        assert frame_number(camera.read()) == 1
        with pytest.raises(NegotiationError, match="It offers YUYV"):
            Output(device, format="NV12", size=SMALL)
        with Output(device, format="YUYV", size=(128, 72)) as out:
            assert "gives 64x48 instead of 128x72" in caplog.text
            with pytest.raises(LayoutError, match="pinned"):
                out.write(pattern("chart", (128, 72), 2))
            out.write(Frame.from_rgb(Layout("NV12", *SMALL), pattern("chart", SMALL, 3)))
            assert frame_number(camera.read()) == 3


@pytest.mark.parametrize("device", [LOOPBACK, EXCLUSIVE])
def test_a_loopback_says_what_it_lacks(loopback, device):
    with pytest.raises(DeviceError, match="Start the program that feeds it"):
        Capture(device)
    with pytest.raises(NegotiationError, match="does not take dmabuf"):
        Output(device, size=SMALL, memory="dmabuf")


def test_the_output_command_sends_a_pattern_and_a_pipe(loopback):
    with Output(EXCLUSIVE, format="YUV420", size=SMALL):
        camera = Capture(EXCLUSIVE)
    with camera:
        command("output", "-d", EXCLUSIVE, "--pattern", "chart", "-n", 5)
        assert frame_number(camera.read()) == 4
        data = os.urandom(64 * 72)
        command("output", "-d", EXCLUSIVE, "-", input=b"YUV4MPEG2 W64 H48 F25:1\nFRAME\n" + data)
        assert camera.read().buffers[0] == data


def grey(size):
    """Levels that 8-bit limited range keeps exactly, in a picture that shows any shear."""
    return (np.indices(size[::-1]).sum(0) % 3 == 0).astype(np.uint8) * 255


def arrives(out, image):
    with Capture(EXCLUSIVE) as camera:
        camera.read()
        out.write(image)
        return np.array_equal(camera.read().gray(), image)


def test_a_refused_write_leaves_a_virtual_camera_free_and_usable(loopback):
    image = grey((320, 240))
    # An idle reader, with which 0.12 keeps the first buffers that it allocates.
    with Output(EXCLUSIVE) as out, Node(EXCLUSIVE):
        assert (out.layout, out.colorimetry.matrix) == (Layout("YUYV", 640, 480), "bt601")
        assert f"{out.fps:.3f}" in ctl(EXCLUSIVE, "--get-output-parm")
        for wrong, reason in [
            (bytes(640 * 480 * 3), "as 614400 bytes, but these are 921600. That is the length of RGB"),
            (np.zeros((48, 64, 3), int), "must be uint8"),
            (grey((65, 48)), "this picture is 65x48. For YUYV this driver needs a width that is even"),
            (grey((8200, 2)), "largest that it takes is 8192x8192"),
            (grey((1, 1)), "a width that is even" if loopback == "0.12" else "smallest that it takes is 2x1"),
        ]:
            with pytest.raises(Error, match=reason):
                out.write(wrong)
        assert "Video Capture" not in ctl(EXCLUSIVE, "-D")
        out.write(image)
        with pytest.raises(LayoutError, match="as 153600 bytes, but these are 230400"):
            out.write(np.dstack([image] * 3).tobytes())
        with pytest.raises(LayoutError, match="The first picture fixed the size"):
            out.write(grey(SMALL))
        assert arrives(out, 255 - image)


def test_a_picture_that_fails_while_it_is_converted_pins_nothing(loopback):
    with Output(EXCLUSIVE, format="YUYV") as out:
        with pytest.raises(LayoutError, match="JPEG"):
            out.write(Frame(Layout("MJPEG", 128, 72), b"no picture"))
        if loopback == "0.15":
            Output(EXCLUSIVE, format="NV12", size=(32, 32)).close()
        assert "Video Capture" not in ctl(EXCLUSIVE, "-D")
        out.write(grey(SMALL))
        assert arrives(out, 255 - grey(SMALL))


@pytest.mark.parametrize(("name", "size"), [("NV12", (64, 49)), ("YUV420", (65, 49)), ("YUYV", (65, 49))])
def test_an_odd_size_arrives_whole_or_is_refused_as_odd(loopback, name, size):
    with Output(EXCLUSIVE, format=name, size=size) as out:
        taken = (64, 49) if name == "YUYV" else SMALL if loopback == "0.12" else size
        if taken != size:
            with pytest.raises(LayoutError, match=rf"For {name} this driver needs a \w+ that is even"):
                out.write(grey(size))
        assert "{}/{}".format(*taken) in ctl(EXCLUSIVE, "-V")
        out.write(255 - grey(taken))
        assert arrives(out, grey(taken))


def test_a_size_that_we_chose_is_not_blamed_on_another_program(loopback):
    with Output(EXCLUSIVE, size=SMALL) as out, pytest.raises(LayoutError, match="opened with that size"):
        out.write(grey((128, 72)))


def test_a_program_that_holds_the_old_buffers_is_named(loopback):
    with Node(LOOPBACK):
        ctl(LOOPBACK, "--set-fmt-video-out", "width=320,height=240,pixelformat=YUYV")
        if loopback == "0.12":
            with pytest.raises(NegotiationError, match="while another program has it open"):
                Output(LOOPBACK, size=SMALL)
        else:
            with Output(LOOPBACK, size=SMALL) as out:
                assert out.layout == Layout("YUYV", *SMALL)


def test_a_descriptor_that_had_buffers_can_set_a_format_again(loopback):
    with Output(EXCLUSIVE, size=SMALL) as out, Node(EXCLUSIVE) as node:
        out.write(grey(SMALL))
        port = Port(node)
        BufferQueue(port, 2, "mmap").release()
        if loopback == "0.15":
            with pytest.raises(DeviceBusyError):
                Port(node).set_format(port.get_format())
        assert port.set_format(port.get_format()).width == 64
        # 0.15 lets one reader at a time have the format.
        node.close()
        assert arrives(out, 255 - grey(SMALL))
