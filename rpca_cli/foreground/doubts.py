"""The self-check: frames that the model does not explain, and the warnings that name them."""

from collections.abc import Callable, Iterator, Mapping
from enum import Enum, auto

import numpy as np

from rpca_cli.foreground.images import lower_third, resize
from rpca_cli.foreground.regions import DOUBTFUL, MARKED

_CELLS = 24  # along the longer side
_SMALLEST_CELL = 8  # pixels a side; in fewer, noise does not average out
_MISFIT = 0.18  # of the scene's standard deviation, in most cells
_COVERED = 0.75, 0.4  # or this share of the frame marked: of any frame, and of a loud one
_CHANGED = 0.6  # likewise, in
_UNMARKED = 0.1  # this share of the cells
_STRUCTURE = 0.6  # the share of a difference that must survive the average over a cell
_PLACES = 48  # along the longer side, at which regions are followed through time
_FEWEST_PLACES = 3
_LONG, _LONG_SHARE = 25, 0.3  # frames, and of the clip: a region that is marked for very long
_LINGERING, _LINGERING_SHARE = 10, 0.02  # likewise for a ghost
_NAMED = 3  # stretches of frames in a warning


class Doubt(Enum):
    MISFIT = auto()  # most of the frame is unlike the background
    UNMARKED = auto()  # much has changed, and is not marked
    STUCK = auto()  # a region stays marked, and its outline does not show it to be an object
    GHOST = auto()  # the background holds an object that the frame lacks
    LOST = auto()  # the camera moves, and the frame cannot be aligned with its neighbours


UNFIT_MODEL = {
    Doubt.MISFIT: "the model does not fit {}: the view or the light is not one that it has seen; "
    "fit a new model on frames like these",
    Doubt.STUCK: "the model does not fit a region that stays marked through {}, where the scene "
    "may have changed; if so, fit a new model",
    Doubt.GHOST: "the model does not fit {}: it holds something that has since gone; fit a new one",
}


def doubt_about(
    change: np.ndarray, spread: float, kinds: np.ndarray | None = None, is_loud: bool = False
) -> Doubt | None:
    """From one frame's residual `(height, width)`, and its background's standard deviation.

    `is_loud` says that even the frame's quietest part is far from the background.
    """
    side = max(_SMALLEST_CELL, max(change.shape) // _CELLS)
    height, width = (length // side for length in change.shape)
    if min(height, width) < 3:
        return None
    if kinds is not None and np.count_nonzero(kinds) > _COVERED[is_loud] * kinds.size:
        return Doubt.MISFIT
    inside = np.s_[: height * side, : width * side]
    rows = change[inside].reshape(height, side, -1).sum(axis=1)
    cells = np.abs(rows.reshape(height, width, side).sum(axis=2)) / side**2
    coarse, fine = (lower_third(one) for one in (cells, np.abs(change[::5, ::5])))
    if coarse > max(_MISFIT * spread, _STRUCTURE * fine):
        return Doubt.MISFIT
    changed = cells > max(_CHANGED * spread, 4 * fine)
    if kinds is not None and changed.mean() > _UNMARKED:
        unmarked = resize((kinds[inside] & MARKED) * np.uint8(255), (width, height)) == 0
        if (changed & unmarked).mean() > _UNMARKED:
            return Doubt.UNMARKED
    return None


class SelfCheck:
    """Hears of each of `count` frames in order, and keeps the stretches that are in doubt."""

    def __init__(self, count: int, watched: np.ndarray | None = None) -> None:
        self._watched = watched  # What lingers elsewhere, such as a clock, is of no concern.
        self._least = {
            Doubt.STUCK: max(_LONG, _LONG_SHARE * min(count, 2000)),
            Doubt.GHOST: max(_LINGERING, _LINGERING_SHARE * min(count, 2000)),
        }
        self._runs: dict[Doubt, np.ndarray] = {}  # for how many frames each place has been so
        self._stretches: dict[Doubt, list[list[int]]] = {doubt: [] for doubt in Doubt}
        self._position = -1

    def see(self, doubt: Doubt | None, kinds: np.ndarray | None = None) -> bool:
        """Whether this frame is in doubt."""
        self._position += 1
        lasting = {doubt: 1} if doubt else {}
        if kinds is not None:
            step = max(1, max(kinds.shape) // _PLACES)
            places = kinds[::step, ::step]
            if self._watched is not None:
                if self._watched.shape != kinds.shape:
                    self._watched = resize(self._watched * np.uint8(255), kinds.shape[::-1]) > 127
                places = places * self._watched[::step, ::step]
            for kind, flags in ((Doubt.STUCK, MARKED | DOUBTFUL), (Doubt.GHOST, DOUBTFUL)):
                runs = self._runs[kind] = (self._runs.get(kind, 0) + 1) * (places == flags)
                if np.count_nonzero(runs >= self._least[kind]) >= _FEWEST_PLACES:
                    lasting[kind] = int(runs.max())
        for kind, frames in lasting.items():
            stretches, first = self._stretches[kind], self._position + 1 - frames
            while stretches and stretches[-1][1] >= first - 1:
                first = min(first, stretches.pop()[0])
            stretches.append([first, self._position])
        return bool(lasting)

    def warnings(self, texts: Mapping[Doubt, str], number: Callable[[int], int]) -> Iterator[str]:
        """Each text has a `{}` for the frames, which are called by their `number`."""
        for doubt, text in texts.items():
            if stretches := self._stretches[doubt]:
                longest = sorted(sorted(stretches, key=lambda one: one[0] - one[1])[:_NAMED])
                named = ", ".join(
                    "-".join(map(str, sorted({number(a), number(b)}))) for a, b in longest
                )
                count, shown = (sum(b + 1 - a for a, b in some) for some in (stretches, longest))
                more = f" and {count - shown} more" * (count > shown)
                yield text.format(f"frame{'s' * (count > 1)} {named}{more}")
