"""This module writes a table's `outliers.csv`, and keeps a bounded excerpt for the report."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TextIO

import numpy as np

from rpca_cli.inputs import Source
from rpca_cli.outputs.formats.text_matrix import labels_of, safe_label
from rpca_cli.solvers.contract import Block

COLUMNS = "sample", "feature", "value", "expected", "score"
_EXCERPT_ROWS, _EXCERPT_CELLS = 2000, 500_000


@dataclass(frozen=True)
class Names:
    """These are the labels of a table's selected samples and its features, or their indices."""

    samples: Sequence[str | int]
    features: Sequence[str | int]

    @classmethod
    def of(cls, source: Source) -> Self:
        labels = labels_of(source)
        sides = [labels.side[at] for at in sorted(labels.side)]
        # The first column of labels names the lines, unless it takes the others to tell them apart.
        lines = sides[0] if sides else None
        if sides[1:] and len(set(sides[0])) < len(sides[0]):
            lines = [" ".join(cells) for cells in zip(*sides, strict=True)]
        # Titles and units may stand in the header too, but the names are the most varied line.
        heads = [
            [h[at] for at in labels.columns] for h in labels.head if len(h) > labels.columns[-1]
        ]
        columns = max(heads, key=lambda names: len(set(names)), default=None)
        if columns and len(set(columns)) < len(columns):  # The names may have several levels.
            joined = [" ".join(filter(None, cells)) for cells in zip(*heads, strict=True)]
            columns = joined if len(set(joined)) == len(joined) else columns
        samples, features = (lines, columns) if source.by_rows else (columns, lines)
        return cls(samples or source.numbers, features or range(source.shape[0]))


class Excerpt(NamedTuple):
    """An excerpt holds k of a table's samples, in order."""

    positions: np.ndarray  # (k,)
    data: np.ndarray  # (k, m)
    low_rank: np.ndarray  # (k, m)
    scores: np.ndarray  # (k, m): those of the marked cells, and 0 for the others
    badness: np.ndarray  # (k,): the outlier score
    is_regular: np.ndarray  # (k,) bool: whether it was taken at an even step, and not for its score

    def take(self, rows: np.ndarray) -> "Excerpt":
        return Excerpt(*(part[rows] for part in self))


class CellWriter:
    """This lists the marked cells. It keeps the first and the worst sample of each stretch."""

    def __init__(self, file: TextIO, names: Names) -> None:
        self.names, self._writer = names, csv.writer(file)
        self._writer.writerow(COLUMNS)
        count, width = len(names.samples), len(names.features)
        self._step = -(-count // max(2, min(_EXCERPT_ROWS, _EXCERPT_CELLS // width)))
        self._kept: list[Excerpt] = []
        self.marked = np.zeros(width, int)  # the marked cells of each feature
        self.marked_samples = 0

    def encode(self, block: Block) -> tuple[list[tuple], Excerpt, np.ndarray]:
        """Return a block's lines of outliers.csv, its excerpt and its mask, on any thread."""
        assert block.mask is not None and block.cell_scores is not None
        assert block.outlier_score is not None
        first, (rows, columns) = block.origins[0].position, np.nonzero(block.mask)
        lines = zip(
            (safe_label(str(self.names.samples[first + row])) for row in rows.tolist()),
            (safe_label(str(self.names.features[column])) for column in columns.tolist()),
            block.data[block.mask].astype(str),
            np.char.mod(
                "%.9g" if block.low_rank.itemsize > 4 else "%.7g", block.low_rank[block.mask]
            ),
            np.char.mod("%.2f", block.cell_scores[block.mask]),
            strict=True,
        )
        positions = first + np.arange(len(block.data))
        parts = block.data, block.low_rank, block.cell_scores, block.outlier_score
        whole = Excerpt(positions, *parts, positions % self._step == 0)
        return list(lines), self._thinned(whole), block.mask

    def append(self, encoded: tuple[list[tuple], Excerpt, np.ndarray]) -> None:
        lines, excerpt, mask = encoded
        self._writer.writerows(lines)
        self.marked += mask.sum(axis=0)
        self.marked_samples += int(mask.any(axis=1).sum())
        self._kept.append(excerpt)
        if len(self._kept) > 8:
            self._kept = [self.excerpt()]

    def excerpt(self) -> Excerpt:
        return self._thinned(Excerpt(*map(np.concatenate, zip(*self._kept, strict=True))))

    def _thinned(self, excerpt: Excerpt) -> Excerpt:
        stretch = excerpt.positions // self._step
        order = np.lexsort((-excerpt.badness, ~excerpt.scores.any(axis=1), stretch))
        is_kept = excerpt.is_regular.copy()
        is_kept[order[np.unique(stretch[order], return_index=True)[1]]] = True
        return excerpt.take(is_kept)
