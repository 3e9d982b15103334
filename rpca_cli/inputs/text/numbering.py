"""Tell numbers that name a table's rows or columns from numbers that are its data."""

from typing import Any

import numpy as np

from rpca_cli.inputs.text.numbers import is_number, is_text, number

_BODY_ROWS = 40  # the rows that a possible header or row counter is compared with
_COLUMNS = 200  # the columns that are examined in a long line
_JITTER = 0.25  # the share of its usual step by which a step of an axis may be off
_FAR = 2  # Names are far from the data if the gap between them is this many times the data's range.


def values_of(cells: list[str]) -> np.ndarray:
    """Return the cells as floats, with NaN for text and for missing values."""
    pairs = ((number(cell, "."), cell) for cell in cells)
    return np.array([number(cell, ",") if one is None else one for one, cell in pairs], float)


def counts_rows(rows: list[list[str]], has_header: bool) -> bool:
    """Return whether the first column is a row number, and so a label.

    It must count up by one. If most other columns go in equal steps too, it is taken as data.
    """
    firsts = values_of([row[0] for row in rows])
    if not _is_count(firsts) or len(rows) < (4 if has_header and firsts[0] in (0, 1) else 8):
        return False
    steps = np.diff([values_of(row[1:_COLUMNS]) for row in rows[:_BODY_ROWS]], axis=0)
    usual = np.median(steps, axis=0)
    is_ramp = (usual != 0) & (np.isclose(steps, usual).mean(axis=0) > 0.5)
    return bool(is_ramp.mean() < 0.5)


def starts_with_axis(rows: list[list[str]]) -> bool:
    """Return whether the first column is an axis, such as time or depth, and so a label.

    An axis goes one way in steps that are mostly alike, and may repeat each value about equally
    often. Sorted measurements do neither. If most other columns go one way too, it is a trend.
    """
    steps = np.diff(values_of([row[0] for row in rows]))
    moves = np.flatnonzero(steps)
    if len(moves) < 7 or not (usual := np.median(steps[moves])) or np.ptp(np.diff(moves)) > 1:
        return False
    sizes = steps[moves] / usual
    if not (sizes > 0.5).all() or np.mean(np.abs(sizes - 1) < _JITTER) < 0.8:
        return False
    others = np.array([values_of(row[1:_COLUMNS]) for row in rows[:_BODY_ROWS]])
    return bool(_is_monotonic(others.T).mean() < 0.5)


def is_numeric_header(rows: list[list[str]], labels: list[int]) -> bool | None:
    """Return whether the first row names the columns by number, year or wavelength.

    `labels` are the columns of text. None means that the row may be either names or data.
    """
    corner, firsts = rows[0][0].strip(), values_of([row[0] for row in rows])
    words = {at for at, cell in enumerate(rows[0][:_COLUMNS]) if is_text(cell)} - set(labels)
    skipped = {*labels, *words, *[0] * (not is_number(corner))}
    columns = [at for at in range(min(len(rows[0]), _COLUMNS)) if at not in skipped]
    table = np.array([values_of([row[at] for at in columns]) for row in rows[:_BODY_ROWS]])
    table = table[:, ~np.isnan(table).all(axis=0)]  # A line may end in a delimiter.
    if table.shape[1] < 2 or np.isnan(table[0]).any() or (rows[3:] and _is_count(firsts)):
        return False
    # Spreadsheets, R and pandas leave the corner empty above the names or numbers of the rows.
    if not corner and _is_count(firsts[1:]) and firsts[1] in (0, 1):
        return len(set(table[0])) == table.shape[1]
    if not corner and 0 in labels:
        return bool(_is_monotonic(table[0])) or None
    if not _is_monotonic(table[0]):
        return None if _may_be_codes(table) else False
    if words:  # A word would be an error in a row of data.
        return _names_or_data(table) is not False or (0 in words and _is_monotonic(firsts[1:]))
    if 0 not in labels and not is_number(corner) and firsts[2:].size and _is_monotonic(firsts[1:]):
        return _names_or_data(table) is not False
    return _names_or_data(table, is_labelled=bool(labels))


def _names_or_data(table: np.ndarray, is_labelled: bool = False) -> bool | None:
    """Return whether a first row that is in order is names, or None if that is in doubt.

    Names are too orderly for chance, and are numbers of another kind than those below them.
    """
    names, body = table[0], table[1:][~np.isnan(table[1:])]

    def only_names(holds: np.ndarray) -> bool:
        return bool(holds[0] and holds[1:].mean() < 0.5)

    is_whole = _is_whole(table)
    if only_names(is_whole & (np.abs(table - 1950) <= 150).all(axis=1)) and (
        len(names) > 3 or abs(names[1] - names[0]) in (1, 5, 10)
    ):
        return True  # These are years.
    if not body.size:
        return False
    is_far = _is_far(table)
    is_apart = not ((body >= names.min()) & (body <= names.max())).any()
    is_numbering = _is_count(names) and (is_labelled or names[0] in (0, 1))
    is_unsorted = only_names(_is_monotonic(table))
    if len(names) < (4 if _is_even(names) else 8):  # So few numbers are often in order by chance.
        if is_numbering and names[2:].size and (is_labelled or names[0] == 0):
            return is_unsorted or only_names(_is_even(table))
        if len(table) > 4 and only_names(is_whole) and (is_far or is_numbering):
            return True
        return None if is_far and names[2:].size else False
    is_unlike = is_unsorted or only_names(_is_even(table))
    if not (is_unlike or is_far or (is_apart and not _is_even(table[1:]).any())):
        return False
    is_foreign = is_apart or only_names(is_whole)
    hints = is_numbering + (is_numbering and len(names) > 5) + is_unsorted + is_labelled
    return is_foreign or hints > 1 or None


def _may_be_codes(table: np.ndarray) -> bool:
    """Return whether the first row alone is whole numbers, all different and far from the rest."""
    is_whole, is_distinct = _is_whole(table), len(set(table[0])) == table.shape[1] > 3
    return bool(is_distinct and _is_far(table) and is_whole[0] and not is_whole[1:].any())


def _is_far(table: np.ndarray) -> bool:
    names, body = table[0], table[1:][~np.isnan(table[1:])]
    if len(table) <= 4 or not body.size:
        return False
    return bool(max(names.min() - body.max(), body.min() - names.max()) > _FAR * np.ptp(body) > 0)


def _is_whole(table: np.ndarray) -> np.ndarray:
    """Return which rows hold only whole numbers."""
    return ((table == np.rint(table)) | np.isnan(table)).all(axis=1)


def _is_count(values: np.ndarray) -> bool:
    """Return whether there are several values, which are consecutive whole numbers."""
    return bool(len(values) > 1 and (np.diff(values) == 1).all() and values[0] % 1 == 0)


def _is_monotonic(values: np.ndarray) -> Any:
    """Return whether values strictly rise or strictly fall along their last axis."""
    steps = np.diff(values)
    return (steps > 0).all(axis=-1) | (steps < 0).all(axis=-1)


def _is_even(values: np.ndarray) -> Any:
    """Return whether values go in equal steps along their last axis."""
    steps = np.diff(values)
    return np.isclose(steps, steps[..., :1], rtol=1e-3, atol=0).all(axis=-1)
