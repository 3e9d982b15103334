"""The stage that turns masks into tracked objects, and takes out of them what the rules drop."""

import math
import pickle
import tempfile
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rpca_cli.foreground import impostors
from rpca_cli.foreground.compiling import chosen
from rpca_cli.foreground.objects import find_objects, merged, only
from rpca_cli.foreground.rules import Rules
from rpca_cli.foreground.tracks import Linker
from rpca_cli.solvers.contract import Block, Origin

_HELD_BYTES = 32 << 20  # of blocks that wait for --min-duration; the rest wait on disk
_SUSPECT = 0.01  # a frame with a smaller share marked is not checked for smears


@dataclass
class Measured:
    """A block on its way through the stage. The lists have an item for each frame."""

    block: Block
    parts: list[np.ndarray] = field(default_factory=list)  # sightings; later those that stay
    labels: list[np.ndarray] = field(default_factory=list)  # of those, in the mask
    smeared: list[bool] = field(default_factory=list)
    glances: list[np.ndarray] = field(default_factory=list)
    thinned: set[int] = field(default_factory=set)  # the frames that have lost some parts


class TrackStage:
    """`measure` and `settle` run on any thread. Between them, `link` takes blocks in order.

    With a least duration, a block waits until each of its tracks has lasted that long, or is over.
    """

    def __init__(self, rules: Rules, wanted: bool, scratch: Path | None, compiled: bool) -> None:
        self._compiled = compiled
        self._rules, self._watched, self._scratch = rules, rules.watched, scratch
        self._linking = wanted or rules.min_duration is not None
        self._linker = Linker(math.sqrt(math.prod(rules.view.shape)))
        self._glance: np.ndarray | None = None
        self._previous: Origin | None = None
        self._waiting: deque[tuple[Measured | Path, set[int], int]] = deque()  # tracks, bytes
        self._folder: tempfile.TemporaryDirectory | None = None
        self._born: dict[int, Origin] = {}  # the tracks that may yet last long enough
        self._lasting: set[int] = set()  # those that have, while they live or their blocks wait

    def measure(self, measured: Measured) -> None:
        block, least = measured.block, self._rules.min_area
        assert block.mask is not None and block.corrupt is not None
        block.mask = np.ascontiguousarray(block.mask)
        for offset, mask in enumerate(block.mask):
            frame, background = block.data[offset], block.low_rank[offset]
            suspect = np.count_nonzero(mask) >= _SUSPECT * mask.size
            measured.smeared.append(suspect and impostors.is_smeared(frame, background))
            if self._watched is not None:
                mask &= self._watched
            if not (self._linking or least):
                continue
            parts, labels = find_objects(mask, frame, background, least, chosen(self._compiled))
            parts["position"] = block.origins[offset].position
            if least and parts["area"].sum() < np.count_nonzero(mask):
                measured.thinned.add(offset)
            measured.parts.append(parts)
            measured.labels.append(labels)
            measured.glances.append(impostors.glance(frame))
        block.corrupt |= measured.smeared

    def link(self, measured: Measured) -> Iterator[Measured]:
        """The blocks that can go on, now that this one has come."""
        if self._linking:
            frames = range(len(measured.parts))
            measured.block.switch = np.array([self._link(measured, offset) for offset in frames])
        if self._rules.min_duration is None:
            yield measured
            return
        self._hold(measured)
        while self._waiting and self._born.keys().isdisjoint(self._waiting[0][1]):
            yield self._release()
        self._lasting &= set(self._linker.alive).union(*(one[1] for one in self._waiting))

    def flush(self) -> Iterator[Measured]:
        while self._waiting:
            yield self._release()

    def settle(self, measured: Measured) -> Block:
        block = measured.block
        assert block.mask is not None
        for offset in measured.thinned:
            block.mask[offset] = only(
                block.mask[offset], measured.labels[offset], chosen(self._compiled)
            )
        if self._linking:
            block.objects = [merged(parts[parts["track"] > 0]) for parts in measured.parts]
        return block

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def _link(self, measured: Measured, offset: int) -> bool:
        """Returns whether the light has switched since the frame before."""
        origin, rules = measured.block.origins[offset], self._rules
        before, self._previous = self._previous, origin
        pause = _seconds(before, origin) if before and rules.stills else 0
        if rules.gap.in_seconds and pause >= max(rules.gap.amount, 1e-6):
            self._linker.forget()
        blind = measured.smeared[offset]
        parts = measured.parts[offset][: 0 if blind else None]
        self._linker.link(parts, blind)
        if rules.min_duration is not None:
            self._time(parts["track"].tolist(), origin)
        if blind:
            return False
        earlier, self._glance = self._glance, measured.glances[offset]
        return earlier is not None and impostors.switches(earlier, self._glance)

    def _time(self, tracks: list[int], now: Origin) -> None:
        rules, least = self._rules, self._rules.min_duration
        assert least is not None
        for track in set(tracks) - self._lasting:
            born = self._born.setdefault(track, now)
            lasted: float = now.position - born.position + 1
            if least.in_seconds:
                lasted = _seconds(born, now) + (0 if rules.stills else rules.step_s or 0)
            if lasted >= least.amount - 1e-6:
                self._lasting.add(track)
        undecided = (self._born.keys() & set(self._linker.alive)) - self._lasting
        self._born = {track: self._born[track] for track in undecided}

    def _hold(self, measured: Measured) -> None:
        block = measured.block
        tracks = {track for parts in measured.parts for track in parts["track"].tolist()}
        held = sum(size for *_, size in self._waiting)
        if held < _HELD_BYTES:
            size = block.data.nbytes + block.low_rank.nbytes * (1 + (block.sparse is not None))
            self._waiting.append((measured, tracks, size))
            return
        self._folder = self._folder or tempfile.TemporaryDirectory(dir=self._scratch)
        path = Path(self._folder.name, str(block.origins[0].position))
        with path.open("wb") as file:
            pickle.dump(measured, file, pickle.HIGHEST_PROTOCOL)
        self._waiting.append((path, tracks, 0))

    def _release(self) -> Measured:
        measured, tracks, _ = self._waiting.popleft()
        if isinstance(path := measured, Path):
            with path.open("rb") as file:
                measured = pickle.load(file)
            path.unlink()
        assert isinstance(measured, Measured)
        lasting = list(tracks & self._lasting)
        for offset, parts in enumerate(measured.parts):
            if not (stays := np.isin(parts["track"], lasting)).all():
                measured.parts[offset] = parts[stays]
                measured.labels[offset] = measured.labels[offset][stays]
                measured.thinned.add(offset)
        return measured


def _seconds(one: Origin, other: Origin) -> float:
    return abs((other.time_s or 0) - (one.time_s or 0))
