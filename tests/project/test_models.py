"""Runs the manual's detector on a photograph, and hands tensors to PyTorch and ONNX Runtime.

pytest collects this file only when it is named. As in every test, a warning is a failure.
"""

import gc
import re

import numpy as np
import pytest
import torch
from manual import PAGES, examples
from onnxruntime import OrtValue
from PIL import Image

from v4l2yuv import Frame, Layout
from v4l2yuv.device.sim.controls import SimControls

from support import ROOT

PHOTO = ROOT / "tests/bringup/diagnose/rocket.jpg"
# The rocket's left, top, right and bottom, in the photograph's pixels. The box is model-labelled from the
# picture, and not by the detector under test.
ROCKET = np.array([152, 64, 170, 204])

# Odd sides, so that the later items of a batch begin at unaligned addresses.
SIZE = WIDTH, HEIGHT = 37, 21
BOXES = [(0, 0, 32, 24), (10, 6, 40, 30), (-8, 20, 30, 40)]
SHAPES = {"chw": (3, HEIGHT, WIDTH), "hwc": (HEIGHT, WIDTH, 3)}
ONNX_TYPES = {
    "float32": "tensor(float)",
    "float16": "tensor(float16)",
    "uint8": "tensor(uint8)",
    "int8": "tensor(int8)",
}
# Each makes an array from a frame and `tensor`'s options.
ARRAYS = {
    "tensor": lambda frame, options: frame.tensor(SIZE, **options),
    "batch-of-one": lambda frame, options: frame.tensor(SIZE, **options)[None],
    "batch": lambda frame, options: frame.tensors(BOXES, SIZE, **options),
    "slice-of-batch": lambda frame, options: frame.tensors(BOXES, SIZE, **options)[1:],
    "item-of-batch": lambda frame, options: frame.tensors(BOXES, SIZE, **options)[1],
}


def test_the_recipe_finds_the_rocket_where_it_stands_and_nothing_else(monkeypatch, capsys):
    with Image.open(PHOTO) as file:
        photo = file.convert("RGB")
    # The rocket stands in the middle, where a mirrored box would be right too. This moves it to the left.
    cut = 60
    part = photo.crop((cut, 0, *photo.size))
    monkeypatch.setattr(SimControls, "image", lambda self, size: np.asarray(part.resize(size)))
    expected = (ROCKET - [cut, 0, cut, 0]) / (part.size * 2)
    # A second such example would fail here, rather than go untested.
    [recipe] = [example for page in PAGES for example in examples(page) if example.place == "models"]

    names = {}
    exec(recipe.text, names)

    found = re.findall(r"^(.*) \[(.*)\]$", capsys.readouterr().out, re.M)
    assert [label for label, _ in found] == ["a rocket"] * 3
    for _, numbers in found:
        centre, size = np.array(numbers.split(), float).reshape(2, 2) / (1280, 720)
        corners = np.concatenate([centre - size / 2, centre + size / 2])
        np.testing.assert_allclose(corners, expected, atol=0.03)
    # The model finds the rocket with a wrong mean and std too, so its own preprocessing judges the input.
    reference = names["processor"](images=part.resize((1280, 720)), return_tensors="pt").pixel_values
    # One 8-bit code is about 0.015 after normalisation.
    assert np.abs(names["pixels"] - reference[0].numpy()).mean() < 0.015


@pytest.fixture
def frame(rng):
    return Frame.from_rgb(Layout("NV12", 64, 48), rng.integers(0, 256, (48, 64, 3), np.uint8))


@pytest.fixture(params=[(dtype, axes) for dtype in ONNX_TYPES for axes in SHAPES], ids="-".join)
def options(request):
    dtype, axes = request.param
    # Without these, int8 would hold only zeros and ones.
    scaling = {"mean": 0.5, "std": 1 / 255} if dtype == "int8" else {}
    return {"dtype": dtype, "axes": axes, **scaling}


@pytest.fixture(params=ARRAYS)
def array(request, frame, options):
    result = ARRAYS[request.param](frame, options)
    # PyTorch warns of a read-only array only once in a process, so its silence alone proves little.
    assert result.flags.writeable
    return result


@pytest.mark.parametrize("wrap", [torch.from_numpy, torch.from_dlpack], ids=["numpy", "dlpack"])
def test_pytorch_takes_an_array_without_a_copy(array, options, wrap):
    tensor = wrap(array)
    assert tensor.data_ptr() == array.ctypes.data
    assert tensor.is_contiguous()
    assert tensor.dtype == getattr(torch, options["dtype"])
    assert tensor.shape[-3:] == SHAPES[options["axes"]]
    assert tensor.tolist() == array.tolist()


def test_onnx_runtime_takes_an_array_without_a_copy(array, options):
    value = OrtValue.ortvalue_from_numpy(array)
    assert value.data_ptr() == array.ctypes.data
    assert value.data_type() == ONNX_TYPES[options["dtype"]]
    np.testing.assert_array_equal(value.numpy(), array, strict=True)


@pytest.mark.parametrize("wrap", [torch.from_numpy, torch.from_dlpack], ids=["numpy", "dlpack"])
def test_a_pytorch_tensor_keeps_its_values_when_the_array_is_dropped(frame, wrap):
    tensor = wrap(frame.tensor(SIZE))
    before = tensor.clone()
    gc.collect()
    frame.tensor(SIZE, mean=1)
    assert torch.equal(tensor, before)


def pytorch_batch(options):
    """Returns a batch that PyTorch has allocated, with a place for each box, and 7 in every element."""
    return torch.full((len(BOXES), *SHAPES[options["axes"]]), 7, dtype=getattr(torch, options["dtype"]))


def test_out_fills_one_place_of_a_pytorch_batch(frame, options):
    batch = pytorch_batch(options)
    result = frame.tensor(SIZE, out=batch[1].numpy(), **options)
    assert result.ctypes.data == batch[1].data_ptr()
    assert batch[1].tolist() == frame.tensor(SIZE, **options).tolist()
    assert (batch[[0, 2]] == 7).all()


def test_out_fills_a_whole_pytorch_batch(frame, options):
    batch = pytorch_batch(options)
    result = frame.tensors(BOXES, SIZE, out=batch.numpy(), **options)
    assert result.ctypes.data == batch.data_ptr()
    assert batch.tolist() == frame.tensors(BOXES, SIZE, **options).tolist()
