"""Planted problems of the kinds on which defaults go wrong: is each solved, or warned of?"""

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.table import print_table
from rpca_cli import decompose

METHODS = ["ialm", "gauss-newton", "grassmann", "track"]
KINDS = [
    "plain",
    "decaying",
    "non-negative",
    "one-signed",
    "blocks",
    "repeated",
    "missing",
    "frozen",
]
SHAPES = [(300, 80), (150, 150), (600, 48), (70, 240)]
COUNT = 104
SOLVED = 0.01  # the relative error, beyond what the noise explains


class Problem(NamedTuple):
    kind: str
    data: np.ndarray
    truth: np.ndarray
    rank: int
    noise: float


def problem(number):
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    m, n = SHAPES[number // len(KINDS) % len(SHAPES)]
    rank = int(rng.integers(1, 4 if kind in ("missing", "repeated") else 7))
    noise = 0.01 * (number % 3 == 2)
    if kind == "non-negative":
        truth = rng.random((m, rank)) @ rng.random((rank, n))
    else:
        left, right = (np.linalg.qr(rng.standard_normal((side, rank)))[0] for side in (m, n))
        condition = rng.choice([10, 30]) if kind == "decaying" else 1
        truth = left * np.geomspace(1, 1 / condition, rank) @ right.T
    truth /= truth.std()

    hit, sizes = rng.random((m, n)) < rng.uniform(0.05, 0.15), rng.uniform(-5, 5, (m, n))
    if kind == "blocks":
        offsets = np.arange(m)[:, None] - rng.integers(0, m - m // 10, n)
        hit = (offsets >= 0) & (offsets < m // 10)
    if kind in ("blocks", "one-signed"):
        sizes = rng.uniform(2.5, 5, (m, n))
    data = truth + hit * sizes + noise * rng.standard_normal((m, n))
    if kind == "missing":
        data[rng.random((m, n)) < 0.7] = np.nan
    columns = {"repeated": np.arange(n) // 2, "frozen": np.maximum(np.arange(n), n // 5)}
    columns = columns.get(kind, np.arange(n))
    return Problem(kind, data[:, columns], truth[:, columns], rank, noise)


def attempt(one, method, **options):
    """Whether the answer is right, and whether it came with a warning."""
    with warnings.catch_warnings(action="ignore"):
        result = decompose(one.data, method, threads=1, **options)
    error = np.linalg.norm(result.low_rank - one.truth) / np.linalg.norm(one.truth)
    return bool(error < SOLVED + one.noise), bool(result.warnings)


def tally(numbers, method):
    counts = Counter()
    for one in map(problem, numbers):
        right, warned = attempt(one, method)
        solvable = right or attempt(one, method, rank=one.rank)[0]
        counts.update(
            solvable=solvable, right=right, silent=not (right or warned), alarms=right and warned
        )
    return counts


def main(data):
    rows = []
    for method in METHODS:
        counts = tally(range(COUNT), method)
        rows.append(
            [f"`{method}`", *(counts[key] for key in ("solvable", "right", "silent", "alarms"))]
        )
    header = [
        "Method",
        "Right at all",
        "Right at the defaults",
        "Wrong and silent",
        "Right but warned of",
    ]
    print_table(f"{COUNT} planted problems", header, rows)
