"""Events: the stretches of a clip in which there is a visitor."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np

from rpca_cli.foreground.journal import Journal
from rpca_cli.foreground.rules import Rules
from rpca_cli.foreground.visitors import Visitors

_ROUNDING = 1e-6  # seconds


class Event(NamedTuple):
    """One row of events.csv. Indices are frames' numbers in the source."""

    event: int  # from 1
    start_index: int
    end_index: int  # exclusive
    start_s: float | None
    end_s: float | None
    peak_index: int  # the frame that shows most of the visitors
    peak_fraction: float  # its foreground_fraction
    tracks: int  # how many visitors


class Object(NamedTuple):
    """One row of objects.csv, in pixels of the upright source frame."""

    index: int  # type: ignore[assignment]
    time_s: float | None
    track: int  # from 1
    x: int
    y: int
    width: int
    height: int
    area: int
    centroid_x: float
    centroid_y: float


@dataclass
class Stretch:
    """An event by its frames' positions in the clip."""

    first: int
    last: int
    peak: int
    sightings: np.ndarray  # at the peak
    height: tuple[bool, int]  # whether the peak is clear, and its area
    tracks: set[int] = field(default_factory=set)


class Findings:
    """What a finished journal amounts to."""

    def __init__(self, journal: Journal, rules: Rules) -> None:
        self.journal, self.rules = journal, rules
        self.visitors = Visitors(journal, rules)
        self.stretches: list[Stretch] = []
        for position, sightings in self._frames():
            self._see(position, sightings)
        self.events = [self._event(number, one) for number, one in enumerate(self.stretches, 1)]

    def _frames(self) -> Iterator[tuple[int, np.ndarray]]:
        pieces = chain.from_iterable(
            np.split(chunk, 1 + np.flatnonzero(np.diff(chunk["position"])))
            for chunk in self.visitors.chunks()
        )
        for position, same in groupby(pieces, lambda piece: int(piece["position"][0])):
            first, *rest = same
            yield position, np.concatenate([first, *rest]) if rest else first

    def _see(self, position: int, sightings: np.ndarray) -> None:
        tracks = set(sightings["track"].tolist())
        height = bool(self.visitors.is_clear(sightings).any()), int(sightings["area"].sum())
        latest = self.stretches[-1] if self.stretches else None
        if not latest or not (tracks & latest.tracks or self._close(latest.last, position)):
            latest = Stretch(position, position, position, sightings.copy(), height)
            self.stretches.append(latest)
        elif height > latest.height:
            latest.peak, latest.sightings, latest.height = position, sightings.copy(), height
        latest.last = position
        latest.tracks |= tracks

    def _close(self, last: int, first: int) -> bool:
        gap, start, end = self.rules.gap, self.journal.time(first), self._end_s(last)
        if gap.in_seconds and start is not None and end is not None:
            return abs(start - end) < max(gap.amount - _ROUNDING, _ROUNDING)
        return first - last - 1 < max(gap.amount, 1)

    def _end_s(self, last: int) -> float | None:
        """A video's frame lasts until the next. A still is a moment."""
        time_s = self.journal.time(last)
        if time_s is None or self.rules.stills:
            return time_s
        if last + 1 < len(self.journal):
            return self.journal.time(last + 1)
        return round(time_s + (self.rules.step_s or 0), 9)

    def _event(self, number: int, stretch: Stretch) -> Event:
        journal = self.journal
        return Event(
            number,
            journal.numbers[stretch.first],
            journal.numbers[stretch.last] + 1,
            journal.time(stretch.first),
            self._end_s(stretch.last),
            journal.numbers[stretch.peak],
            journal.fractions[stretch.peak],
            len(stretch.tracks),
        )
