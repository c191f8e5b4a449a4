"""Batches of boxes, and detections that are mapped back to their frame."""

import gc
import itertools
import tracemalloc

import numpy as np
import pytest

from v4l2yuv import Colorimetry, Error, Frame, Layout, LayoutError, pattern
from v4l2yuv.decode import engine
from v4l2yuv.decode.engine import compiler

from conversions import (
    FORMAT_NAMES,
    Case,
    any_box,
    any_geometry,
    any_jpeg_frame,
    any_overhanging_box,
    any_size,
    pick,
)
from support import jpeg_of


def any_options(rng):
    options = any_geometry(rng) | {"dtype": pick(rng, "ffeBb"), "order": pick(rng, ["rgb", "bgr", "gray"])}
    options |= {"axes": pick(rng, ["chw", "hwc"]), "align": pick(rng, ["center", "top-left"]), "pad": 200}
    return options | ({} if options["dtype"] == "B" else {"mean": 0.4, "std": 0.005})


@pytest.fixture(scope="module")
def chart():
    return Frame.from_rgb(Layout("NV12", 320, 240), pattern("chart", (320, 240)))


@pytest.mark.parametrize("name", FORMAT_NAMES)
def test_any_boxes_give_what_numpy_gives_one_by_one(name, use_level, rng):
    case = Case(rng, name, (int(rng.integers(1, 400)), int(rng.integers(1, 60))))
    boxes = [make(rng, case.size) for make in (any_box, any_overhanging_box) * 2]
    size, options = any_size(rng), any_options(rng) | {"threads": int(rng.integers(1, 4))}
    levels = [pick(rng, engine.built_levels())]
    case.agrees(use_level, lambda f: f.tensors(boxes, size, **options), boxes, size, options, levels=levels)


@pytest.mark.parametrize("name", ["NV12", "YUYV", "P010", "RGB565", "SRGGB10P", "MJPEG"])
def test_a_box_inside_the_picture_gives_exactly_its_crop_s_tensor(name, rng):
    for _ in range(8):
        frame = any_jpeg_frame(rng, (301, 93)) if name == "MJPEG" else Case(rng, name, (301, 93)).frame()
        size, options = (int(rng.integers(1, 90)), int(rng.integers(1, 90))), any_options(rng)
        boxes = [(0, 0, 301, 93), (3, 1, *size), *(any_box(rng, (301, 93)) for _ in range(3))]
        expected = [frame.crop(*box).tensor(size, **options) for box in boxes]
        assert np.array_equal(frame.tensors(boxes, size, **options), expected), (boxes, size, options)


@pytest.mark.parametrize("order", ["rgb", "gray"])
def test_that_holds_for_a_jpeg_whose_colorimetry_is_overruled(order, rng):
    pixels = rng.integers(0, 256, (48, 64, 3), np.uint8)
    frame = Frame(Layout("MJPEG", 64, 48), jpeg_of(pixels), Colorimetry("bt709", "limited"))
    expected = frame.crop(1, 2, 30, 20).tensor((8, 8), order=order)
    assert np.array_equal(frame.tensors([(1, 2, 30, 20)], (8, 8), order=order)[0], expected)


def test_a_jpeg_s_boxes_give_what_numpy_gives(use_level, rng):
    for _ in range(10):
        data, size, options = any_jpeg_frame(rng, (301, 43)), any_size(rng), any_options(rng)
        boxes = [any_overhanging_box(rng, (301, 43)) for _ in range(3)]
        with use_level("numpy"):
            expected = Frame(Layout("MJPEG", 301, 43), data.buffers).tensors(boxes, size, **options)
        assert np.array_equal(data.tensors(boxes, size, **options), expected), (boxes, size, options)


def test_the_boxes_of_a_crop_are_in_its_own_pixels_and_end_at_its_edge(chart):
    crop, boxes = chart.crop(100, 50, 60, 40), [(2, 4, 30, 20), (40, -10, 40, 40)]
    alone = crop.convert("NV12")
    assert np.array_equal(crop.tensors(boxes, (24, 24)), alone.tensors(boxes, (24, 24)))


@pytest.mark.parametrize("filter", ["linear", "area", "nearest"])
@pytest.mark.parametrize("turn", [{}, {"mirror": True}, {"rotate": 90}, {"rotate": 180}])
def test_what_lies_outside_the_picture_is_pad(chart, filter, turn, level):
    canvas = np.full((440, 520, 3), (10, 20, 30), np.uint8)
    canvas[100:340, 100:420] = chart.rgb()
    boxes = [
        (-20, -30, 64, 64),
        (290, 200, 64, 64),
        (-100, 50, 64, 64),
        (320, 240, 64, 64),
        (-63, 239, 64, 64),
    ]
    frame = Frame(Layout("NV12", 320, 240), chart.buffers)
    batch = frame.tensors(boxes, (64, 64), pad=(10, 20, 30), dtype="B", axes="hwc", filter=filter, **turn)
    for (left, top, _, _), found in zip(boxes, batch, strict=True):
        expected = np.rot90(
            canvas[top + 100 : top + 164, left + 100 : left + 164], -turn.get("rotate", 0) // 90
        )
        assert np.array_equal(found, expected[:, ::-1] if "mirror" in turn else expected)


def test_a_box_that_reaches_outside_is_scaled_as_a_whole(chart):
    cv2 = pytest.importorskip("cv2")
    image = chart.rgb()
    canvas = np.pad(image, ((100, 100), (100, 100), (0, 0)), constant_values=114)
    frame = Frame(Layout("RGB24", 320, 240), image)
    found = frame.tensors([(-50, 130, 190, 171)], (80, 60), fit="stretch", dtype="B", axes="hwc")[0]
    expected = cv2.resize(canvas[230:401, 50:240], (80, 60))
    # At the picture's edge OpenCV blends it with the padding, in one column and one row at most.
    differs = abs(found.astype(int) - expected).max(2) > 1
    assert not np.delete(np.delete(differs, 38, 0), 21, 1).any()
    assert (found[39:] == 114).all()
    assert (found[:, :21] == 114).all()


def test_each_format_of_box_means_the_same_and_floats_are_rounded(chart):
    expected = chart.tensors([(10, 20, 31, 40)], (16, 16))
    for box_format, box in [
        ("xywh", (9.6, 20.4, 30.9, 40.2)),
        ("xyxy", (10, 20, 41, 60)),
        ("xyxy", (10.4, 19.6, 40.6, 60.4)),
        ("cxcywh", (25.5, 40, 31, 40)),
        ("cxcywh", (25.7, 39.8, 31.2, 39.9)),
    ]:
        boxes = np.array([box], np.float32)
        assert np.array_equal(chart.tensors(boxes, (16, 16), box_format=box_format), expected), box
        assert np.array_equal(boxes, np.array([box], np.float32))
    columns = np.asfortranarray([(10, 20, 41, 60, 9)] * 2, np.uint8)[:, :4]
    assert np.array_equal(chart.tensors(columns, (16, 16), box_format="xyxy")[1:], expected)


@pytest.mark.parametrize("boxes", [[], (), np.zeros((0, 4))], ids=repr)
def test_no_boxes_give_an_empty_batch(chart, boxes):
    batch = chart.tensors(boxes, (20, 10), dtype=np.float16)
    assert (batch.shape, batch.dtype) == ((0, 3, 10, 20), np.float16)
    assert chart.map_boxes(boxes, (20, 10)).shape == (0, 4)


def test_out_may_be_part_of_a_larger_batch_or_any_other_view(chart):
    boxes = [(0, 0, 50, 60), (300, 200, 50, 60)]
    expected, room = chart.tensors(boxes, (20, 10)), np.zeros((4, 3, 10, 20), np.float32)
    for out in (room[1:3], room[::-2], np.zeros((2, 10, 20, 3), np.float32).transpose(0, 3, 1, 2)):
        assert chart.tensors(boxes, (20, 10), out=out) is out
        assert np.array_equal(out, expected)
    assert not room[0].any()
    with pytest.raises(Error, match=r"must be float32 with shape \(2, 3, 10, 20\)"):
        chart.tensors(boxes, (20, 10), out=room)


@pytest.mark.parametrize(
    ("boxes", "options", "message"),
    [
        (
            [(0, 0, 9, 9), (5, 5, 0, 9)],
            {},
            r"Box 1, which is \(5, 5, 0, 9\) as \(left, top, width, height\), is empty",
        ),
        ([(5, 5, 0.4, 9)], {}, "is empty"),
        ([(9, 9, 5, 20)], {"box_format": "xyxy"}, "is empty"),
        (np.array([(9, 9, 5, 20)], np.uint8), {"box_format": "xyxy"}, "is empty"),
        ([(0, 0, float("nan"), 9)], {}, "is not finite"),
        ([(float("-inf"), 0, 9, 9)], {}, "is not finite"),
        ([(0, 0, 70_000, 9)], {}, "past the limit of 65536"),
        ([(1e300, 0, 9, 9)], {}, "far beyond any picture"),
        ([(2**70, 0, 9, 9)], {}, "rows of four numbers"),
        (np.broadcast_to((0, 0, 9, 9), (10**10, 4)), {}, "10000000000 boxes are past the limit"),
        (np.broadcast_to((0, 0, 9, 9), (10**5, 4)), {}, "past the limit of 2 GiB"),
        ((0, 0, 9, 9), {}, r"For one box, give \[box\]"),
        ([(0, 0, 9, 9, 0.9)], {}, r"These have shape \(1, 5\).*give boxes\[:, :4\]"),
        ([(0, 0, 9, 9), (0, 0)], {}, "rows of four numbers"),
        ([("0", "0", "9", "9")], {}, "rows of four numbers"),
        (None, {}, "not NoneType"),
        ([(0, 0, 9, 9)], {"box_format": "yxyx"}, "choose one of xywh, xyxy, cxcywh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_boxes_are_refused_before_anything_is_allocated(chart, boxes, options, message):
    chart.tensors([], (640, 640))
    tracemalloc.start()
    try:
        with pytest.raises(Error, match=message):
            chart.tensors(boxes, (640, 640), **options)
        assert tracemalloc.get_traced_memory()[1] < 100_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("fit", ["stretch", "contain", "cover"])
@pytest.mark.parametrize("filter", ["linear", "area"])
def test_the_largest_and_the_thinnest_boxes_work(fit, filter):
    white = Frame(Layout("GREY", 64, 48), b"\xff" * 64 * 48)
    boxes = [(-32768, -32768, 65536, 65536), (-32740, 9, 65536, 1), (9, -32740, 1, 65536), (9, 9, 1, 1)]
    batch = white.tensors(boxes, (33, 33), fit=fit, filter=filter, pad=0, dtype="B")
    assert set(np.unique(batch)) == {0, 255}
    assert batch[3].min() == 255


@pytest.mark.parametrize("filter", ["linear", "nearest"])
def test_a_stream_of_different_boxes_grows_no_cache(filter, rng):
    frame, held = Frame(Layout("NV12", 320, 240), bytes(115200)), []
    count = 3000 if filter == "linear" else 150
    tracemalloc.start()
    for _ in range(3):
        boxes = [any_overhanging_box(rng, (320, 240)) for _ in range(count)]
        frame.tensors(boxes, (4, 4), filter=filter)
        for _ in range(150):
            frame.crop(*any_box(rng, (320, 240))).tensor((4, 4), filter=filter)
        plans = compiler._compile.cache_info().misses
        del boxes
        gc.collect()
        held.append((tracemalloc.get_traced_memory()[0], plans))
    tracemalloc.stop()
    assert held[2][0] - held[1][0] < 100_000
    assert held[2][1] - held[1][1] <= 1


@pytest.mark.parametrize("fit", ["stretch", "contain", "cover"])
@pytest.mark.parametrize("align", ["center", "top-left"])
def test_a_box_that_is_found_in_a_tensor_maps_back_to_where_it_was_drawn(fit, align):
    image = np.zeros((300, 400), np.uint8)
    image[100:140, 120:200] = 255
    frame = Frame(Layout("GREY", 400, 300), image)
    for rotate, mirror in itertools.product([0, 90, 180, 270], [False, True]):
        options = {"rotate": rotate, "mirror": mirror, "align": align}
        rows, columns = np.nonzero(frame.tensor((630, 600), fit=fit, pad=0, **options)[0] > 0.5)
        left, top, right, bottom = columns.min(), rows.min(), columns.max() + 1, rows.max() + 1
        width, height = right - left, bottom - top
        for box_format, found, drawn in [
            ("xyxy", (left, top, right, bottom), (120, 100, 200, 140)),
            ("xywh", (left, top, width, height), (120, 100, 80, 40)),
            ("cxcywh", (left + width / 2, top + height / 2, width, height), (160, 120, 80, 40)),
        ]:
            mapped = frame.map_boxes([found], (630, 600), fit, box_format=box_format, **options)
            assert abs(mapped - [drawn]).max() < 0.7, (options, box_format)


def test_mapping_neither_rounds_nor_clips_and_takes_a_point(chart):
    assert chart.map_boxes([(1, 0, 3, 0)], (640, 640)).tolist() == [[0.5, -40, 1.5, 0]]
    for box, message in [((0, 0, -1, 1), "negative width"), ((0, float("nan"), 1, 1), "not finite")]:
        with pytest.raises(LayoutError, match=message):
            chart.map_boxes([box], (640, 640))
