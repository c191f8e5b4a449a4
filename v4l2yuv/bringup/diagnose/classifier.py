"""Weighs the evidence. `scripts/bench diagnosis fit` makes the weights, and docs/diagnose.md says of what."""

import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from v4l2yuv.bringup.diagnose import image_scores
from v4l2yuv.decode.arrays import Array

WEIGHTS = Path(__file__).with_name("weights.json")


@functools.cache
def _weights() -> dict[str, Any]:
    return {key: np.array(value) for key, value in json.loads(WEIGHTS.read_text()).items()}


def merits(measures: list[dict[str, float]]) -> Array:
    """For each candidate, the logarithm of its odds against none of them being right."""
    weights = _weights()
    table = np.array([[each.get(name, 0) for name in weights["names"]] for each in measures], float)
    table = ((table - weights["centre"]) / weights["spread"]).clip(-5, 5)
    found: Array = (
        np.tanh(table @ weights["hidden"] + weights["bias"]) @ weights["outer"] + table @ weights["direct"]
    )
    return found + float(weights["base"])


def colour_merit(image: Array) -> float:
    """Of a small RGB picture. The same with its colours exchanged should have less."""
    return float(image_scores.colour_measures(image) @ _weights()["colours"])
