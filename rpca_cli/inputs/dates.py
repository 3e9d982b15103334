"""Find when a recording was made, from the names of its files or from a video's metadata.

A date in a name is on the camera's own clock, and has no time zone. Unix time and metadata are UTC.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

_DAY = r"(?<!\d)((?:19[89]|20\d)\d)[-_./]?(\d\d)[-_./]?(\d\d)"
# An hour of one digit needs a clock's punctuation, or AM or PM, to be told from a camera's number.
_HOUR = r"(\d\d|(?<!\d)\d(?=[:.h]\d\d(?!\d)|(?:[-_]\d\d){1,2}\s?[AaPp][Mm]\b))"
_CLOCK = rf"(?:[-_ T./]|[-_ ]at[-_ ]|[-_ ]{{2,3}})?{_HOUR}[-_:.h]?(\d\d)(?:[-_:.m]?(\d\d))?"
_FRACTION = r"(?:[._,-]?(\d{6}|\d{3}))?"
_DATE_AND_TIME = re.compile(rf"{_DAY}{_CLOCK}{_FRACTION}(?!\d)(?:\s?([AaPp])[Mm]\b)?")
_DATE = re.compile(rf"{_DAY}(?!\d)")
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d?)([-_.])(\d\d?)\2((?:19[89]|20\d)\d)(?!\d)")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    word: at for at, name in enumerate(_MONTHS.split(), 1) for word in (name, name[:3])
} | {"sept": 9}
_YEAR, _GAP = r"(?P<year>(?:19[89]|20\d)\d)", r"[-_., ]{0,2}"
_MONTH_NAME = rf"(?<![a-z])(?P<month>{'|'.join(_MONTH_NUMBERS)})(?![a-z])"
_DAY_NUMBER = r"(?P<day>\d\d?)"
_WITH_MONTH_NAME = [
    re.compile(rf"(?<!\d){_GAP.join(fields)}(?!\d)", re.I)
    for fields in (
        (_YEAR, _MONTH_NAME, _DAY_NUMBER),
        (_MONTH_NAME, _DAY_NUMBER, _YEAR),
        (_DAY_NUMBER, _MONTH_NAME, _YEAR),
    )
]
# This matches Unix time from 2004 to 2039, in seconds with an optional fraction.
_UNIX = re.compile(r"(?<![\d.])((?:1[1-9]|2[01])\d{8})(?:[._](\d{1,9})|((?:\d{3}){0,3}))(?!\d)")
_EARLIEST = 1990  # A recorder without a clock writes 1970, or 1904.


def date_in_name(name: str) -> datetime | None:
    """Return the date and time of day that a name holds, as `20240501_021000` does."""
    for found in _DATE_AND_TIME.finditer(name):
        *numbers, fraction, half = found.groups()
        year, month, day, hour, minute, second = (int(one or 0) for one in numbers)
        hour = hour % 12 + 12 * (half.lower() == "p") if half else hour
        with suppress(ValueError):
            return datetime(year, month, day, hour, minute, second) + _fraction(fraction)
    if unix := _UNIX.search(name):
        return datetime.fromtimestamp(int(unix[1]), UTC) + _fraction(unix[2] or unix[3])
    return None


def dates_of_pictures(folder: Path, names: Sequence[str]) -> list[datetime | None]:
    """Return the date in each picture's name, or [] if they do not look like times of capture."""
    names = list(map(_month_as_number, names))
    dates = _dates_with_year_first(folder, names)
    if 2 * sum(map(bool, dates)) < len(names) and (rewritten := _year_moved_first(names)):
        return _dates_with_year_first(folder, rewritten)
    return dates


def _month_as_number(name: str) -> str:
    """Return a name with a date like 31-Jan-2024 or January 31, 2024 rewritten as 2024-01-31."""
    for pattern in _WITH_MONTH_NAME:
        if one := pattern.search(name):
            date = f"{one['year']}-{_MONTH_NUMBERS[one['month'].lower()]:02}-{one['day']:0>2}"
            return name[: one.start()] + date + name[one.end() :]
    return name


def _year_moved_first(names: Sequence[str]) -> list[str]:
    """Return names with dates like 31-01-2024 or 01-31-2024 rewritten as 2024-01-31.

    Return [] unless a day past the twelfth shows which number is the month.
    """
    found = [one for name in names if (one := _YEAR_LAST.search(name))]
    months = [at for at in (1, 3) if all(1 <= int(one[at]) <= 12 for one in found)]
    if len(months) != 1:
        return []
    month, day = (1, 3) if months == [1] else (3, 1)
    return [
        _YEAR_LAST.sub(lambda one: f"{one[4]}-{one[month]:0>2}-{one[day]:0>2}", name, count=1)
        for name in names
    ]


def _dates_with_year_first(folder: Path, names: Sequence[str]) -> list[datetime | None]:
    dates = [_date_in_path(folder / name) for name in names]
    known = [date for date in dates if date]
    if not known:  # A time-lapse may have one picture a day.
        days = list(map(_day_in_name, names))
        return days if len(set(days)) == len(days) else []
    if len({date.tzinfo for date in known}) > 1:  # Local times cannot be compared with UTC.
        return []
    steps = {later - earlier for earlier, later in pairwise(known)}
    since_midnight = known[0] - known[0].replace(hour=0, minute=0, second=0)
    # After a date, the counters 0001 and 000001 read like the first minute and second of a day.
    is_counter = any(
        steps == {unit} and since_midnight <= unit
        for unit in (timedelta(seconds=1), timedelta(minutes=1))
    )
    is_one_moment = len({date.replace(microsecond=0) for date in known}) < 2
    return [] if is_counter or is_one_moment else dates


def date_of_video(path: Path, metadata: Mapping[str, str]) -> datetime | None:
    """Return when a video began. Its name outranks its metadata, which often dates the export."""
    if date := _date_in_path(path):
        return date
    tags = {key.lower(): value for key, value in metadata.items()}
    for key in ("com.apple.quicktime.creationdate", "creation_time"):
        with suppress(KeyError, ValueError):
            if (date := datetime.fromisoformat(tags[key])).year >= _EARLIEST:
                return date
    return None


def _date_in_path(path: Path) -> datetime | None:
    """Return the date in a file's name, or in a folder named by day and a file named by time."""
    if date := date_in_name(path.name):
        return date
    folder = path.absolute().parent.name
    if _DATE.fullmatch(folder) and re.match(r"\d\d[-_:.h]?\d\d[-_:.m]?\d\d(?!\d)", path.name):
        return date_in_name(f"{folder}/{path.name}")
    return None


def _day_in_name(name: str) -> datetime | None:
    if found := _DATE.search(name):
        with suppress(ValueError):
            return datetime(int(found[1]), int(found[2]), int(found[3]))
    return None


def _fraction(digits: str | None) -> timedelta:
    return timedelta(seconds=float(f"0.{digits or 0}"))
