"""Read a text table as a lazy array. It is parsed once, into a temporary file of float64 values."""

import re
import weakref
from array import array
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from rpca_cli.errors import InputError, explained
from rpca_cli.inputs.arrays import flat
from rpca_cli.inputs.arrays.lazy import LazyArray, c_chunks, with_lock
from rpca_cli.inputs.labels import Labels
from rpca_cli.inputs.reader import MAX_FRAMES, Request, check_size, listing
from rpca_cli.inputs.text.layout import TableLayout, find_layout, is_comment
from rpca_cli.inputs.text.lines import Dialect, Row, find_dialect
from rpca_cli.inputs.text.numbering import values_of
from rpca_cli.inputs.text.numbers import AmbiguousNumber, decimal_mark, is_number, is_text, number

_HELD_BYTES = 16 << 20
_SAMPLE_CELLS, _SAMPLE_ROWS = 200_000, 400
_BATCH_CELLS = 1 << 16  # the cells that are converted between writes
_DIGITS = re.compile(r"[\d.,]+")
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?+)\s*((?:[^\W\d_]|°)\S{0,11})")
_FEW_LEVELS = 5  # No more values than this, such as doses, may well name groups.
_TOTAL = re.compile(r"\s*((grand )?totals?|sum|summe|gesamt)\W*", re.I)


def open_array(request: Request) -> LazyArray:
    path = request.path
    dialect = find_dialect(path)
    layout = find_layout(_sample(dialect))
    if layout is None or layout.width == len(layout.labels):
        raise InputError(
            f"{path} holds no table of numbers; check that it has lines of plain numbers, "
            "parted by commas, semicolons, tabs or spaces"
        )
    if layout.width - len(layout.labels) == 1 and not request.settings.period:
        raise InputError(
            f"{path} holds no table of numbers with two columns or more; "
            "part the values by commas, semicolons, tabs or spaces, or give a series' --period"
        )
    columns = [at for at in range(layout.width) if at not in layout.labels]
    numbers = ((line, [cells[at] for at in columns]) for line, cells in _body(dialect, layout))
    decimal = decimal_mark(numbers, dialect.delimiter)
    if isinstance(decimal, AmbiguousNumber):
        raise InputError(
            f"{path}, line {decimal.line}: {decimal.cell!r} may have a decimal mark or a thousands "
            "separator; save the table with decimal points, commas between cells and no separators"
        )

    file = SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115
    stream = flat.from_stream(file, 0)
    weakref.finalize(stream, file.close)  # This also happens if a later line is refused.
    side: dict[int, list[str]] = {at: [] for at in layout.labels}
    seen, count = np.zeros(len(columns), bool), 0
    rows = _without_ending(request, _body(dialect, layout), layout)
    while batch := list(islice(rows, max(1, _BATCH_CELLS // layout.width))):
        values = array("d")
        for line, cells in batch:
            values += _values(path, line, [cells[at] for at in columns] if side else cells, decimal)
        seen |= ~np.isnan(values).reshape(len(batch), -1).all(axis=0)
        with explained(f"{path}, in the temporary folder"):
            file.write(values)
        for at, labels in side.items():
            labels.extend(cells[at] for _, cells in batch)
        check_size(path, (count := count + len(batch),))

    # A delimiter at the start or end of every line makes an empty column, which is dropped.
    head = [[""] * (len(row) == layout.width - 1 and 0 in side) + row for _, row in layout.header]
    names = dict(enumerate(head[-1])) if head else {}
    _assume_layout(request, layout, names, side, decimal)
    used = [k for k, at in enumerate(columns) if seen[k] or (names.get(at, "").strip() and at)]
    first, end = (used[0], used[-1] + 1) if used else (0, 0)
    whole = partial(flat.read_block, stream, (count, len(columns)), np.dtype(float))
    read = with_lock(
        lambda block: whole((block[0], slice(block[1].start + first, block[1].stop + first)))
    )
    shape = count, end - first
    return LazyArray(
        shape,
        np.dtype(float),
        read,
        chunks=c_chunks(shape, 8),
        held_bytes=_HELD_BYTES + 80 * count * len(side),
        labels=Labels(columns[first:end], head, side, dialect.delimiter, decimal, dialect.encoding),
    )


def _assume_layout(
    request: Request,
    layout: TableLayout,
    names: dict[int, str],
    side: dict[int, list[str]],
    decimal: str,
) -> None:
    """Record which lines were taken as the header, and which columns as labels."""
    if layout.may_be_header:
        request.assume(
            "the first line of numbers is taken as data",
            "it looks like the names of columns; if it is those, put a letter in each name",
        )
    if layout.header:
        last = layout.header[-1][0]
        lines = "line 1 is" if last == 1 else f"lines 1 to {last} are"
        request.assume(f"{lines} taken as the header, and not as data", _header_doubt(layout, side))
    else:
        request.assume("the table is taken to have no header")
    if labels := [f"{at + 1} ({names[at]})" if names.get(at) else at + 1 for at in layout.labels]:
        columns = "columns {} are" if labels[1:] else "column {} is"
        guess = f"{columns.format(listing(labels, 10))} taken as labels, and not as data"
        request.assume(guess, _label_doubt(side))
    if decimal == ",":
        request.assume("the comma is taken as the decimal mark")


def _header_doubt(layout: TableLayout, side: dict[int, list[str]]) -> str | None:
    """Return a doubt if the header's last line has a label like those of the rows below it."""
    line, cells = layout.header[-1]
    texts = [cell.strip() for at, cell in enumerate(cells) if at not in side and is_text(cell)]
    if not (texts and side) or len(cells) != layout.width:
        return None
    own = [_DIGITS.sub("0", cells[at]) for at in side]
    below = [_DIGITS.sub("0", label) for labels in side.values() for label in labels[:1]]
    if own != below or "0" not in "".join(own):
        return None
    return f"line {line} is labelled like a row; if it is one, correct or empty {texts[0][:40]!r}"


def _label_doubt(side: dict[int, list[str]]) -> str | None:
    """Return a doubt if a column of labels holds numbers that share a unit."""
    for at, labels in side.items():
        cells = [cell.strip() for cell in labels[:_SAMPLE_ROWS] if is_text(cell)]
        found = [one for one in map(_WITH_UNIT.fullmatch, cells) if one and is_number(one[1])]
        if 2 * len(found) <= len(cells) or len({one[2] for one in found}) > 1:
            continue
        values = values_of([one[1] for one in found])
        steps = np.diff(np.nan_to_num(values))
        is_axis = at == 0 and ((steps >= 0).all() or (steps <= 0).all())  # It names the rows.
        if len({one[1] for one in found}) > _FEW_LEVELS and not is_axis:
            return (
                f"column {at + 1} holds numbers with a unit, such as {found[0][0]!r}; "
                "if they are data, move the unit into the header"
            )
    return None


def _sample(dialect: Dialect) -> list[Row]:
    sample, cells = [], 0
    for row in islice(dialect.rows(), _SAMPLE_ROWS):
        if len(row[1]) > MAX_FRAMES:
            raise InputError(
                f"{dialect.path}, line {row[0]}: {len(row[1]):,} cells are past the limit of "
                f"{MAX_FRAMES:,} columns; save the table with its rows and columns swapped"
            )
        sample.append(row)
        if (cells := cells + len(row[1])) > _SAMPLE_CELLS and len(sample) > 8:
            break
    return sample


def _body(dialect: Dialect, layout: TableLayout) -> Iterator[Row]:
    """Yield the lines of numbers, which must all have one width. Notes may follow them."""
    note, (start, names) = None, layout.header[-1] if layout.header else (0, [])
    is_below_title = 0 < sum(map(bool, names)) <= layout.width / 2
    for line, cells in dialect.rows(empty=True):
        if line <= start:
            continue
        if not any(map(str.strip, cells)):
            # A row whose values are all missing would still have its labels.
            if len(cells) >= layout.width and not (layout.labels or note or is_below_title):
                yield line, cells[: layout.width]
            continue
        if is_comment(cells) and (0 not in layout.labels or not any(map(is_number, cells[1:]))):
            continue
        if cells == names:  # Joined files repeat the header.
            continue
        fits = len(cells) >= layout.width and not any(map(str.strip, cells[layout.width :]))
        is_alone = not any(map(str.strip, cells[1:]))
        lone = is_alone and is_text(cells[0])
        if lone and not (fits and 0 in layout.labels):
            note = note or line
        elif note:
            raise InputError(
                f"{dialect.path}, line {note}: text amid the numbers; keep one table a file"
            )
        elif fits:
            is_below_title = False
            yield line, cells[: layout.width]
        else:
            raise InputError(
                f"{dialect.path}, line {line}: {len(cells)} cells, where other lines have "
                f"{layout.width}; complete it, with empty cells for what is missing"
            )


def _without_ending(request: Request, rows: Iterator[Row], layout: TableLayout) -> Iterator[Row]:
    """Yield the rows, leaving out the totals, notes and empty lines that end a sheet."""
    held: list[Row] = []
    label = ""  # the first cell of the latest row of numbers
    for line, cells in rows:
        is_empty = not any(map(str.strip, cells[1:]))
        if is_empty and 0 in layout.labels:  # A row of missing values has a label like the others.
            is_empty = _DIGITS.sub("0", cells[0]) != _DIGITS.sub("0", label)
        elif is_empty:
            is_empty = not cells[0].strip()
        if is_empty or _TOTAL.fullmatch(cells[0]):
            held.append((line, cells))
            continue
        if any(not any(map(str.strip, row[1:])) for _, row in held):
            request.assume("lines without values among the numbers are rows of missing values")
        yield from held
        held.clear()
        label = cells[0]
        yield line, cells
    for line, cells in held:
        if _TOTAL.fullmatch(cells[0]):
            request.warn(f"{request.path}: left out line {line}, {cells[0].strip()!r}")
        else:
            request.assume("lines without values after the last numbers are not rows of the table")


def _values(path: Path, line: int, cells: list[str], decimal: str) -> array:
    text = "".join(cells)
    if "_" not in text and (decimal == "." or "." not in text):
        try:
            plain = cells if decimal == "." else [cell.replace(",", ".") for cell in cells]
            plain = plain if all(plain) else [cell or "nan" for cell in plain]
            return array("d", list(map(float, plain)))
        except ValueError:
            pass
    values = array("d")
    for cell in cells:
        if (value := number(cell, decimal)) is None:
            raise InputError(
                f"{path}, line {line}: {cell.strip()[:40]!r} is not a number with a decimal "
                f"{'point' if decimal == '.' else 'comma'}; correct it, or empty the cell"
            )
        values.append(value)
    return values
