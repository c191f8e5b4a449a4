"""Scores candidates from their features, with a neural network of one hidden layer.

`scripts/bench diagnosis fit` trains it and writes weights.json. Any change to a feature needs that.
"""

import functools
import json
from pathlib import Path

import numpy as np

from v4l2yuv.bringup.diagnose import image_scores
from v4l2yuv.decode.arrays import Array

WEIGHTS = Path(__file__).with_name("weights.json")


@functools.cache
def _weights() -> dict[str, Array]:
    return {key: np.array(value) for key, value in json.loads(WEIGHTS.read_text()).items()}


def log_odds(features: list[dict[str, float]]) -> Array:
    """Return each candidate's log-odds against none of them being right. A feature that one lacks is 0."""
    weights = _weights()
    inputs = np.array([[each.get(name, 0) for name in weights["names"]] for each in features], float)
    inputs = ((inputs - weights["centre"]) / weights["spread"]).clip(-5, 5)
    hidden = np.tanh(inputs @ weights["hidden"] + weights["bias"])
    return np.asarray(hidden @ weights["outer"] + inputs @ weights["direct"] + weights["base"])


def colour_score(thumbnail: Array) -> float:
    """Score how natural an RGB picture's colours are. With red and blue swapped, it should score lower."""
    return float(image_scores.colour_order_features(thumbnail) @ _weights()["colours"])
