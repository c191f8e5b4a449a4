"""How often diagnose() is right, and the fitting of its weights. docs/diagnose.md explains both."""

import argparse
import csv
import json
import logging
import multiprocessing
import pickle
import time
from pathlib import Path

import numpy as np
from benchmark import dumps

from v4l2yuv import Frame, Layout, diagnose, pixel_format
from v4l2yuv.bringup.diagnose import classifier, diagnosis, families, features, image_scores
from v4l2yuv.bringup.diagnose.dump import Dump
from v4l2yuv.formats.layout import Size

_NETWORKS, _HIDDEN, _ROUNDS, _BATCH = 3, 32, 40, 32


def _example(paths, seed):
    rng = np.random.default_rng(seed)
    has_size = rng.random() < 0.25
    found = dumps.example(rng, dumps.pick(rng, paths), from_a_board=has_size and rng.random() < 0.6)
    return found, found.size if has_size else None


def _training_case(task):
    """Return each candidate's features, which are right, and the true colour order's lead in its features."""
    (data, true, _), size = _example(*task)
    found = features.extract(Dump(data), size and Size(*size))
    right = [dumps.is_right(c.layout, families.deeper(c.layout.format), true) for c in found]
    family = next((c.formats for c, is_right in zip(found, right, strict=True) if is_right), ())
    swapped = [f for f in family if true.format in family and families.swaps_colours(f, true.format)]
    layouts = [true, features.reinterpreted(true, swapped[0])] if swapped else []
    colours = [image_scores.colour_order_features(diagnosis.thumbnail(Frame(each, data))) for each in layouts]
    return [c.features for c in found], right, colours[0] - colours[1] if colours else None, repr(true)


def _gradients(weights, table, right):
    """Of the likelihood of the right candidates, or of none."""
    hidden = np.tanh(table @ weights["hidden"] + weights["bias"])
    scores = np.append(hidden @ weights["outer"] + table @ weights["direct"] + weights["base"], 0)
    odds = np.exp(scores - scores.max()) + 1e-30
    true = odds * np.append(right, not right.any())
    pull = (odds / odds.sum() - true / true.sum())[:-1]
    inner = np.outer(pull, weights["outer"]) * (1 - hidden**2)
    return {
        "hidden": table.T @ inner,
        "bias": inner.sum(0),
        "outer": pull @ hidden,
        "direct": pull @ table,
        "base": pull.sum(),
    }


def _fitted(cases, count, rng):
    """Adam, with noise on the inputs: real dumps are not quite like these."""
    weights = {"hidden": rng.normal(0, 0.1, (count, _HIDDEN)), "outer": rng.normal(0, 0.1, _HIDDEN)}
    weights |= {"bias": np.zeros(_HIDDEN), "direct": np.zeros(count), "base": np.zeros(())}
    moments = {key: [0, 0] for key in weights}
    for round in range(_ROUNDS):
        for batch in np.array_split(rng.permutation(len(cases)), len(cases) // _BATCH):
            each = [
                _gradients(weights, t + rng.normal(0, 0.15, t.shape), r) for t, r in (cases[i] for i in batch)
            ]
            for key, moment in moments.items():
                slope = sum(found[key] for found in each) / len(each) + 0.001 * weights[key]
                moment[:] = 0.9 * moment[0] + 0.1 * slope, 0.99 * moment[1] + 0.01 * slope**2
                weights[key] = weights[key] - 0.005 * (1 - round / _ROUNDS) * moment[0] / (
                    np.sqrt(moment[1]) + 1e-8
                )
    return weights


def _mean_of(networks):
    """As one wider network. It is less sure of itself where they disagree."""
    parts = {key: [each[key] for each in networks] for key in networks[0]}
    found = {key: np.hstack(parts[key]) for key in ("hidden", "bias", "outer")}
    found["outer"] /= len(networks)
    return found | {key: np.mean(parts[key], 0) for key in ("direct", "base")}


def fit(found):
    cases = [(inputs, np.array(right)) for inputs, right, *_ in found if inputs]
    names = sorted({name for inputs, _ in cases for each in inputs for name in each})
    tables = [
        np.array([[each.get(name, 0) for name in names] for each in inputs], float) for inputs, _ in cases
    ]
    centre, spread = np.vstack(tables).mean(0), np.vstack(tables).std(0) + 1e-3
    cases = [
        (((table - centre) / spread).clip(-5, 5), right)
        for table, (_, right) in zip(tables, cases, strict=True)
    ]
    weights = _mean_of([_fitted(cases, len(names), np.random.default_rng(n)) for n in range(_NETWORKS)])
    leads = np.array([lead for _, _, lead, _ in found if lead is not None])
    colours = np.zeros(leads.shape[1])
    for _ in range(3000):
        colours += leads.T @ (1 / (1 + np.exp(leads @ colours))) / len(leads) - 0.003 * colours
    weights |= {"centre": centre, "spread": spread, "colours": colours}
    content = {"names": names} | {key: value.round(3).tolist() for key, value in weights.items()}
    lines = (
        f"{json.dumps(key)}: {json.dumps(value, separators=(',', ':'))}" for key, value in content.items()
    )
    classifier.WEIGHTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _judged(data, size, true):
    start = time.perf_counter()
    best = next(iter(diagnose(data, size)), None)
    is_right = dumps.is_right(best.layout, best.alike, true) if best else true is None
    is_exact = is_right and not (best and families.swaps_colours(best.layout.format, true.format))
    return best, is_right, is_exact, time.perf_counter() - start, true


def _made_up(task):
    (data, true, _), size = _example(*task)
    return _judged(data, size, true)


def _real(index):
    """Each file is given as bytes, so that its name says nothing."""
    for row in csv.DictReader(index.read_text().splitlines()):
        data, size = (index.parent / row["file"]).read_bytes(), (int(row["width"]), int(row["height"]))
        if row["stride"]:
            geometry = {"bytesperline": int(row["stride"]), "rows": int(row["rows"])}
            yield _judged(data, None, Layout(pixel_format(row["format"]), *size, **geometry))
        else:
            best, _, _, seconds, _ = _judged(data, None, None)
            yield (
                best,
                *[bool(best and best.kind != "a dump" and best.layout.visible.size == size)] * 2,
                seconds,
                size,
            )


def report(results, verbose):
    for best, is_right, is_exact, seconds, true in results:
        if verbose or not is_right:
            found = f"{best.layout!r} at {best.score:.2f}" if best else "nothing"
            verdict = "right" if is_exact else "colours" if is_right else "WRONG"
            print(f"{verdict}: {true!r} as {found}, {seconds:.1f} s")
    right, exact = (sum(result[i] for result in results) for i in (1, 2))
    print(f"\n{right} of {len(results)} right, {exact} with their colours in order too.")
    for low, high in ((0.9, 1.1), (0.7, 0.9), (0.4, 0.7), (0, 0.4)):
        marks = [is_exact for best, _, is_exact, *_ in results if best and low <= best.score < high]
        print(f"Scores from {low}: {sum(marks)} of {len(marks)} right, colours included.")
    print(f"The slowest took {max(result[3] for result in results):.1f} s.")


def main():
    parser = argparse.ArgumentParser(prog="scripts/bench diagnosis", description=__doc__)
    parser.add_argument("job", choices=["fit", "made-up", "real"])
    parser.add_argument("files", nargs="+", type=Path, help="pictures and clips; for real, an index in CSV")
    parser.add_argument("-n", type=int, default=300, help="how many dumps to make")
    parser.add_argument("--keep", type=Path, help="a file for the features, so that a second fit is quick")
    chosen = parser.parse_args()
    logging.disable(logging.WARNING)
    tasks = [(chosen.files, seed + 10**6 * (chosen.job != "fit")) for seed in range(chosen.n)]
    with multiprocessing.get_context("fork").Pool() as pool:
        if chosen.job == "real":
            report(list(_real(chosen.files[0])), True)
        elif chosen.job == "made-up":
            report(pool.map(_made_up, tasks, 4), False)
        elif chosen.keep and chosen.keep.exists():
            fit(pickle.loads(chosen.keep.read_bytes()))
        else:
            found = pool.map(_training_case, tasks, 4)
            if chosen.keep:
                chosen.keep.write_bytes(pickle.dumps(found))
            fit(found)


if __name__ == "__main__":
    main()
