"""Which tracks are visitors, and not a clock, rain, noise, light or damage to the recording.

A visitor is seen clearly in a few frames, or travels far. Where objects of its size often come and
go at once, it must also keep its course for longer than they do by chance.
"""

import math
from collections.abc import Iterator

import numpy as np

from rpca_cli.foreground.captions import find_captions, in_captions
from rpca_cli.foreground.journal import Journal
from rpca_cli.foreground.rules import Rules
from rpca_cli.foreground.tracks import HIDDEN

_FEWEST, _FEWEST_SLOW = 3, 2  # clear sightings; the second where frames are _SLOW seconds apart
_SLOW = 0.4
_CLEAR = 0.25  # the share of its sightings that must be clear
_SETTLING = 6  # frames, either side of a switch of the light, in which nothing is clear
_OUTLASTS = 3 * _SETTLING  # sightings: too many for a switch, which a large object can feign
_HEADED = 0.25  # the share of its sightings in which a traveller goes one way, as no clock does
_FAR, _LONG = 2.0, 10  # a journey: in the object's own lengths, and in sightings
_SPECK = 0.0005  # of the frame: a smaller object must move by its own length
_LARGE = 0.01  # of the frame: no larger object is put down to chance
_BRIEF, _OFTEN = 8, 10  # clutter: of a size, at least _OFTEN tracks that are never on course
_CHANCE = 0.003  # the number of false visitors to expect of it
_SURE = 25  # a run that is never put down to chance
_STEADY = 2  # the run from which a visitor of the clutter's size is believed in a frame
_SIZES = 32  # classes of area, each twice the last

# Each field with how those of two stretches of a track combine.
_COMBINE = {
    "count": np.add,
    "clear": np.add,
    "lit": np.add,
    "headed": np.add,
    "sound": np.add,  # neither lit nor corrupt
    "area": np.add,
    "length": np.add,
    "run": np.maximum,
    "last": np.maximum,
    "low": np.minimum,
    "high": np.maximum,
}
_SUMMARY = np.dtype(
    [("track", "i8")] + [(name, "f8", (2,) * (name in ("low", "high"))) for name in _COMBINE]
)


class Visitors:
    def __init__(self, journal: Journal, rules: Rules) -> None:
        self._journal, self._rules = journal, rules
        self._pixels = math.prod(rules.view.shape)
        self._corrupt = np.array(journal.corrupt, bool)
        self._unsure = self._corrupt.copy()
        if not rules.stills:
            for position in np.flatnonzero(np.frombuffer(journal.switches, bool)).tolist():
                self._unsure[max(position - _SETTLING, 0) : position + _SETTLING] = True
        self._captions, self._travellers = np.zeros((0, 4)), np.zeros(0, int)
        self._travellers = np.concatenate(
            [one["track"][one["headed"] >= _HEADED * one["count"]] for one in self._summaries()]
        )
        self._captions = find_captions(journal, rules.view.shape, self._travellers)
        brief = np.zeros((_SIZES, _BRIEF + 1))  # how many tracks of each size and longest run
        for tracks in self._summaries():
            tracks = tracks[tracks["run"] <= _BRIEF]
            np.add.at(
                brief, (_size(tracks["area"] / tracks["count"]), tracks["run"].astype(int)), 1
            )
        self._chance = _longest_by_chance(brief) * (not rules.stills)
        self._chance[_size(np.array(max(_LARGE * self._pixels, 1))) + 1 :] = 0
        found = [tracks["track"][self._judge(tracks)] for tracks in self._summaries()]
        self._tracks = np.concatenate(found)

    def chunks(self) -> Iterator[np.ndarray]:
        """Their sightings, in frame order."""
        for sightings in self._sightings():
            # A track may begin or end by chance, in a raindrop.
            sure = (sightings["run"] >= _STEADY) | (self._chance[_size(sightings["area"])] == 0)
            if len(sightings := sightings[sure & np.isin(sightings["track"], self._tracks)]):
                yield sightings

    def is_clear(self, sightings: np.ndarray) -> np.ndarray:
        return ~(sightings["lit"] | self._unsure[sightings["position"]])

    def _sightings(self) -> Iterator[np.ndarray]:
        for sightings in self._journal.chunks():
            travels = np.isin(sightings["track"], self._travellers)
            if len(sightings := sightings[travels | ~in_captions(sightings, self._captions)]):
                yield sightings

    def _summaries(self) -> Iterator[np.ndarray]:
        """A row for each track, given once it is over."""
        running = np.zeros(0, _SUMMARY)
        for sightings in self._sightings():
            rows = np.ones(len(sightings), _SUMMARY)
            for name in ("track", "lit", "area", "run", "headed"):
                rows[name] = sightings[name]
            rows["clear"], rows["last"] = self.is_clear(sightings), sightings["position"]
            rows["sound"] = ~(sightings["lit"] | self._corrupt[sightings["position"]])
            rows["length"] = (sightings["box"][:, 2:] - sightings["box"][:, :2]).max(axis=1)
            rows["low"] = rows["high"] = sightings["centre"]
            rows = np.concatenate([running, rows])
            rows = rows[np.argsort(rows["track"])]
            starts = np.flatnonzero(np.diff(rows["track"], prepend=-1))
            running = rows[starts]
            for name, combine in _COMBINE.items():
                running[name] = combine.reduceat(rows[name], starts)
            over = running["last"] < sightings["position"][-1] - HIDDEN - 1
            yield running[over]
            running = running[~over]
        yield running

    def _judge(self, tracks: np.ndarray) -> np.ndarray:
        rules, count = self._rules, tracks["count"]
        share = tracks["area"] / count / self._pixels
        lengths = np.hypot(*(tracks["high"] - tracks["low"]).T) / (tracks["length"] / count)
        fewest = _FEWEST_SLOW if (rules.step_s or 0) >= _SLOW else _FEWEST
        if rules.stills or rules.min_duration is not None:
            fewest = 1
        clear = tracks["clear"] >= np.maximum(fewest, _CLEAR * count)
        clear |= tracks["sound"] >= np.maximum(_OUTLASTS, _CLEAR * count)
        journey = (lengths >= _FAR) & (count >= _LONG) & (tracks["lit"] <= (1 - _CLEAR) * count)
        sizable = (share >= _SPECK) | (lengths >= 1) | (rules.min_area > 0)
        lasting = tracks["run"] >= self._chance[_size(tracks["area"] / count)]
        return (clear | journey) & sizable & lasting


def _size(areas: np.ndarray) -> np.ndarray:
    return np.log2(areas).astype(int)


def _longest_by_chance(brief: np.ndarray) -> np.ndarray:
    """For each size, the longest run that its clutter, and that of like sizes, may have.

    Each step of a chance run is about as likely as the last, so their lengths are geometric.
    """
    padded = np.pad(brief, ((1, 1), (0, 0)))
    longest = np.zeros(_SIZES)
    for size, counts in enumerate(padded[:-2] + brief + padded[2:]):
        if counts[0] >= _OFTEN:
            again = max(1 - counts.sum() / (counts @ np.arange(1, _BRIEF + 2)), 0.1)
            longest[size] = min(math.log(_CHANCE / counts.sum()) / math.log(again), _SURE)
    return longest
