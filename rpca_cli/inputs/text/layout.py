"""Decide from a table's first lines which of its lines are headers and which columns are labels."""

import math
import re
from collections import Counter
from itertools import product
from typing import NamedTuple

import numpy as np

from rpca_cli.inputs.text.lines import Row
from rpca_cli.inputs.text.numbering import (
    counts_rows,
    is_numeric_header,
    starts_with_axis,
    values_of,
)
from rpca_cli.inputs.text.numbers import is_number, is_text

_UNIT = r"([ _]*[(\[].*|[ _]([mun]?s|sec|min|h|hr))?"
_ALWAYS_TIME = re.compile(rf"(timestamp|date|datetime){_UNIT}", re.I)
_TIME = re.compile(rf"time{_UNIT}", re.I)
# A first column is a label if it has one of these names, or one of the next and rises.
_IDENTIFIER = re.compile(r"|id|.*[ _]id|unnamed: 0|row[ ._]?names", re.I)
_COUNTER = re.compile(
    r"(#|(row|s)?[ ._]*(n[or]|num|number)\.?|index|idx|row|obs|observation|case|ts?|epoch|frame"
    rf"|sample|pixel|year|day|seconds|minutes|hours|elapsed|wave(length|number)){_UNIT}",
    re.I,
)
_DATE_PART = re.compile(r"year|yr|quarter|month|week|day|hour|minute|second", re.I)
_MAX_HEADER_LINES = 30  # the most lines that a header can have, besides comments
_END_CELLS = 100  # the cells that are examined at each end of a long line


class TableLayout(NamedTuple):
    header: list[Row]
    width: int
    labels: list[int]  # the positions of the columns that hold labels
    may_be_header: bool  # whether the first line of numbers is suspiciously like column names


def is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith(("#", "%", "//")) and is_text(cells[0])


def find_layout(sample: list[Row]) -> TableLayout | None:
    """Return the layout of a table's first lines, or None if none of them holds numbers."""
    lines = [cells for _, cells in sample if not is_comment(cells)] or [c for _, c in sample[1:]]
    numeric = [row for row in lines if any(map(is_number, row[:_END_CELLS] + row[-_END_CELLS:]))]
    if not numeric:
        return None
    body = numeric[len(numeric) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [cells for cells in body if len(cells) == width]
    labels = [at for at in range(width) if _is_mostly_text([cells[at] for cells in body[:20]])]
    count, named = _count_header_lines(sample, width, labels)
    if (levels := _count_levels([cells for _, cells in sample], width)) > count:
        count, named = levels, True
    rows = [cells for _, cells in sample[count:] if len(cells) == width]
    is_header: bool | None = False
    if not named and rows[1:] and rows[0] is sample[count][1]:
        is_header = is_numeric_header(rows, labels)
    # Numeric names with a word in the corner make a cross table, whose rows have names too.
    is_crossed = is_header and is_text(rows[0][0])
    if is_header:  # Units may follow the names.
        count += 1 + _count_header_lines(sample[count + 1 : count + 2], width, labels, True)[0]
        rows = [cells for _, cells in sample[count:] if len(cells) == width]
    header = sample[:count]
    indices = _index_columns(header, rows, width) if header else []
    can_spare = width - len({0, *labels, *indices}) > 1
    is_index = can_spare and (
        counts_rows(rows, bool(header)) or (header and starts_with_axis(rows))
    )
    if is_crossed or is_index:
        indices.append(0)
    return TableLayout(header, width, sorted({*labels, *indices}), is_header is None)


def _count_header_lines(
    sample: list[Row], width: int, labels: list[int], named: bool = False
) -> tuple[int, bool]:
    """Return the number of lines of text above the numbers, and whether one names the columns."""
    count = 0
    for at, (_, cells) in enumerate(sample):
        values = [cell for column, cell in enumerate(cells) if column not in labels]
        numbers = sum(map(is_number, values))
        is_data = 2 * numbers > width - len(labels) and len(cells) >= width - 1
        units = {cell.strip() for cell in values} in ({"-"}, {"-", ""})
        if (is_comment(cells) and not (numbers and 0 in labels)) or _is_mostly_text(values):
            count, named = at + 1, named or 2 * sum(map(is_text, cells)) > width
        elif at == count and not numbers and (units if named else any(map(is_text, cells))):
            count += 1
        elif is_data or at >= count + _MAX_HEADER_LINES:
            break
    return count, named


def _count_levels(lines: list[list[str]], width: int) -> int:
    """Return the lines in a header of several levels, as pandas writes a MultiIndex, or else 0.

    The levels may be numbers. Only together do they tell the columns apart.
    """
    for count in (2, 3):
        head, body = lines[:count], lines[count : count + 20]
        if not body[2:] or any(len(cells) != width or is_number(cells[0]) for cells in head):
            break
        levels = [dict.fromkeys(cells[1:]) for cells in head]
        names = list(zip(*(cells[1:] for cells in head), strict=True))
        if len(set(names)) < len(names) or len({name[:-1] for name in names}) == len(names):
            continue
        is_unlabelled = not any(cells[0] for cells in head) and all(cells[0] for cells in body)
        # A row of counts or of 0 and 1 may repeat itself by chance, but then other rows do too.
        is_grid = math.prod(map(len, levels)) == len(names) and names == list(product(*levels))
        is_varied = np.median([len(set(cells[1:])) for cells in body]) > max(map(len, levels))
        if is_unlabelled or (is_grid and is_varied):
            return count + (not any(body[0][1:]))  # The name of the index has a line to itself.
    return 0


def _is_mostly_text(cells: list[str]) -> bool:
    """Return whether text outnumbers numbers, so that one typing error does not make a label."""
    cells = cells[: 2 * _END_CELLS]
    return sum(map(is_text, cells)) > sum(map(is_number, cells))


def _date_parts(names: list[str], rows: list[list[str]]) -> list[int]:
    """Return the columns of a date that is split into whole numbers, such as year and month."""
    named = (at for at, name in enumerate(names) if _DATE_PART.fullmatch(name))
    parts = [at for at in named if (values_of([cells[at] for cells in rows]) % 1 == 0).all()]
    return parts if len(names) - 1 > len(parts) > 1 else []


def _index_columns(header: list[Row], rows: list[list[str]], width: int) -> list[int]:
    """Return the numeric columns that are labels. R omits such a name, and pandas leaves it ""."""

    def directions(at: int) -> tuple[int, int]:
        """Return how often a column rises, and how often it falls."""
        values = values_of([cells[at] for cells in rows])
        steps = np.diff(values[~np.isnan(values)])
        return int((steps > 0).sum()), int((steps < 0).sum())

    names = [cell.strip() for cell in header[-1][1]]
    if len(names) == width - 1 > 1 and all(names) and not is_comment(names):
        return [0] * (directions(0)[0] == len(rows) - 1 > 0)
    full = ([cell.strip() for cell in cells] for _, cells in header if len(cells) == width)
    names = next((cells for cells in full if all(cells[1:-1]) and any(cells[1:])), [])
    found = _date_parts(names, rows)
    for at, name in enumerate(names):
        if _ALWAYS_TIME.fullmatch(name) or (at == 0 and _IDENTIFIER.fullmatch(name)):
            found.append(at)
        elif _TIME.fullmatch(name):  # A clock may repeat itself or restart; a duration wanders.
            rises, falls = directions(at)
            found += [at] * (4 * min(rises, falls) <= max(rises, falls))
        elif at == 0 and _COUNTER.fullmatch(name):
            rises, falls = directions(at)
            found += [at] * (rises > 0 == falls or (name.lower()[:4] == "wave" and not rises))
        elif name and (_IDENTIFIER.fullmatch(name) or _COUNTER.fullmatch(name)):
            found += [at] * counts_rows(
                [[row[at], *row[:at], *row[at + 1 :]] for row in rows], True
            )
    return found
