"""Links each frame's objects to those before, by where a steady course would have brought them."""

import numpy as np

from rpca_cli.foreground.objects import merged

PATIENCE = 8  # frames that a track may miss; a young one, only as many as it has kept its course
HIDDEN = 40  # frames that it may spend merged with another object
_SETTLED = 3  # frames in a row on course, after which a track may hide, and take in its fragments
_MOST = 500  # of a frame's objects, the largest, are linked

# How far from its expected place an object may be: in its own sizes, plus a share of the frame.
_REACH, _FIRST_REACH = (1.0, 0.015), (2.0, 0.04)
_GROWTH = 3.0  # the factor by which an area may change, unless the two overlap
_OVERLAP = 0.5  # of the smaller box
_CRACK = 0.5  # of a track's size: the widest gap between its fragments
_AGILITY = 0.5  # the weight of the latest step in the velocity
_TURNING, _HEADED = 0.1, 0.45  # its weight in the heading; and a heading too long for jitter
_STILL = 0.05  # pixels: a shorter step has little direction

_TRACK = np.dtype(
    [
        ("id", "i8"),
        ("box", "f4", 4),
        ("centre", "f4", 2),
        ("velocity", "f4", 2),
        ("heading", "f4", 2),  # the running mean of its steps' directions
        ("area", "f4"),
        ("seen", "i4"),  # in how many frames
        ("run", "i4"),  # of the latest of them, how many in a row were on course
        ("best", "i4"),  # its longest run
        ("since", "i4"),  # frames since it was seen
        ("missed", "i4"),  # of those, the ones in which nothing hid it
    ]
)


class Linker:
    """`side` is the size of a frame."""

    def __init__(self, side: float) -> None:
        self._side, self._next = side, 1
        self._tracks = np.zeros(0, _TRACK)

    @property
    def alive(self) -> list[int]:
        return self._tracks["id"].tolist()

    def forget(self) -> None:
        self._tracks = self._tracks[:0]

    def link(self, parts: np.ndarray, blind: bool = False) -> None:
        """Set the `track` of one frame's parts, given largest first. Fragments share one.

        A `blind` frame showed nothing that can be trusted, so it hides every track.
        """
        tracks = self._tracks
        if not len(tracks) and not len(parts):
            return
        tracks["since"] += 1
        hidden = np.full(len(tracks), blind)
        if len(tracks) and len(parts):
            hidden = self._match(parts[:_MOST])
        tracks["missed"] += ~(hidden & (tracks["best"] >= _SETTLED))
        self._follow(merged(parts[parts["track"] > 0]))

        fresh = np.flatnonzero(parts["track"] == 0)
        parts["track"][fresh] = self._next + np.arange(len(fresh))
        self._next += len(fresh)
        new = parts[fresh[fresh < _MOST]]
        born = np.zeros(len(new), _TRACK)
        born["id"], born["seen"] = new["track"], 1
        for name in ("box", "centre", "area"):
            born[name] = new[name]
        lives = tracks["missed"] <= np.minimum(1 + 2 * tracks["best"], PATIENCE)
        self._tracks = np.concatenate([tracks[lives & (tracks["since"] <= HIDDEN)], born])

    def _match(self, parts: np.ndarray) -> np.ndarray:
        """The cheapest pairs first. Returns which tracks are expected inside some object."""
        tracks = self._tracks
        shift = tracks["velocity"] * tracks["since"][:, None].astype(np.float32)
        boxes, centres = tracks["box"] + np.tile(shift, 2), tracks["centre"] + shift
        found, areas = parts["box"].astype(np.float32), parts["area"].astype(np.float32)
        sizes, settled = np.sqrt(tracks["area"]), tracks["best"] >= _SETTLED

        shared = _shared(boxes[:, None], found)
        overlaps = shared > _OVERLAP * np.minimum(_extent(boxes)[:, None], _extent(found))
        own, of_frame = np.where(tracks["seen"][:, None] > 1, _REACH, _FIRST_REACH).T
        reach = own * sizes + of_frame * self._side + np.hypot(*shift.T) / 2
        offsets = (centres[:, k, None] - parts["centre"][:, k].astype(np.float32) for k in (0, 1))
        far = np.hypot(*offsets) / reach[:, None]
        growth = np.abs(np.log(areas) - np.log(tracks["area"])[:, None]) / np.log(_GROWTH)
        # What enters or leaves the view grows or shrinks fast, but only from one frame to the next.
        touches = overlaps & ((tracks["since"] == 1)[:, None] | (growth < 1))
        rows, columns = np.nonzero(touches | ((far < 1) & (growth < 1)))
        costs = far[rows, columns] + growth[rows, columns] + 0.5 * ~settled[rows]
        costs += 0.1 * tracks["since"][rows]

        main: dict[int, int] = {}  # each track's part
        ids = parts["track"]
        for row, column in np.column_stack([rows, columns])[np.argsort(costs)].tolist():
            if row not in main and not ids[column]:
                main[row], ids[column] = column, tracks["id"][row]
        rows, columns = np.array(list(main.items()), int).reshape(-1, 2).T
        on_course = overlaps[rows, columns] & (tracks["since"][rows] == 1)
        parts["run"][columns] = on_course * (tracks["run"][rows] + 1)
        parts["headed"][columns] = np.hypot(*tracks["heading"][rows].T) > _HEADED
        for row, column in np.argwhere(overlaps & settled[:, None] & (ids == 0)).tolist():
            if row in main and _gap(found[main[row]], found[column]) <= _CRACK * sizes[row]:
                ids[column] = tracks["id"][row]
        return (shared > _OVERLAP * _extent(boxes)[:, None]).any(axis=1)

    def _follow(self, seen: np.ndarray) -> None:
        tracks = self._tracks
        rows = np.searchsorted(tracks["id"], seen["track"])
        old = tracks[rows]
        step = (seen["centre"] - old["centre"]) / old["since"][:, None]
        # A merger or a split moves the centre, and says little of the course.
        alike = np.minimum(seen["area"], old["area"]) / np.maximum(seen["area"], old["area"])
        weight = np.where(old["seen"] > 1, _AGILITY * alike**2, 1)[:, None]
        tracks["velocity"][rows] += weight * (step - old["velocity"])
        direction = step / np.maximum(np.hypot(*step.T), _STILL)[:, None]
        tracks["heading"][rows] += _TURNING * (direction - old["heading"])
        for name in ("box", "centre", "area", "run"):
            tracks[name][rows] = seen[name]
        tracks["best"][rows] = np.maximum(old["best"], seen["run"])
        tracks["seen"][rows] += 1
        tracks["since"][rows] = tracks["missed"][rows] = 0


def _extent(boxes: np.ndarray) -> np.ndarray:
    return (boxes[:, 2] - boxes[:, 0]) * (boxes[:, 3] - boxes[:, 1])


def _shared(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The area in both boxes."""
    across, down = (
        np.minimum(one[..., k + 2], other[..., k + 2]) - np.maximum(one[..., k], other[..., k])
        for k in (0, 1)
    )
    return np.maximum(across, 0) * np.maximum(down, 0)


def _gap(one: np.ndarray, other: np.ndarray) -> float:
    return float((np.maximum(one[:2], other[:2]) - np.minimum(one[2:], other[2:])).max())
