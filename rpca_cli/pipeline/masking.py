"""Feed the mask stage with the sample that it learns its thresholds from."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rpca_cli.linalg.residuals import noise_level
from rpca_cli.pipeline.monitor import Stopwatch
from rpca_cli.solvers.contract import Block

MaskRule = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (frames, low-rank parts) to masks

_SAMPLE_VALUES = 1 << 21
_REFIT_FRAMES = 200


def sample_size(values: int) -> int:
    return min(max(_SAMPLE_VALUES // values, 4), 16)


def sample_positions(count: int, values: int) -> list[int]:
    """Evenly spread frames, fewer the larger they are."""
    size = min(count, sample_size(values))
    return [int((index + 0.5) * count / size) for index in range(size)]


def fit_mask_rule(data: np.ndarray, low_rank: np.ndarray, compiled: bool = False) -> MaskRule:
    if data.ndim == 2:
        return _entry_rule(data, low_rank)
    from rpca_cli.foreground.masks import Masker

    prepare = _within_float32(data)
    pairs = zip(prepare(data), prepare(low_rank), strict=True)
    masker = Masker.fit(pairs, clean=False, compiled=compiled)
    return lambda frames, backgrounds: np.array(
        list(map(masker, prepare(frames), prepare(backgrounds)))
    )


def _within_float32(data: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The masker works in float32, so a level that dwarfs the signal, or a wild unit, comes off."""
    low, high = (float(end.reduce(data, axis=None)) for end in (np.fmin, np.fmax))
    if not high > low or (abs(low) < 1000 * (high - low) and 1e-15 < high - low < 1e15):
        return np.asarray
    return lambda values: np.subtract(values, low, dtype=np.float64) / (high - low)


def _entry_rule(data: np.ndarray, low_rank: np.ndarray) -> MaskRule:
    """A matrix's entries have no neighbours: mark each that stands out of the noise."""
    rounding = 1e-3 * low_rank.std() + 1e-6 * np.abs(low_rank).max()
    threshold = max(5 * noise_level(data - low_rank), rounding)
    return lambda frames, backgrounds: np.abs(frames - backgrounds) > threshold


class MaskStage:
    """Passes each block on with the rule for its masks.

    A window shows its sample to `calibrate`. A stream's first frames are held back to serve as
    the sample, and the rule is renewed as the stream goes on.
    """

    def __init__(
        self,
        deliver: Callable[[Block, MaskRule | None], None],
        wanted: bool = True,
        watch: Stopwatch | None = None,
        compiled: bool = False,
    ) -> None:
        self._fit = partial(fit_mask_rule, compiled=compiled)
        self._deliver, self._wanted, self._watch = deliver, wanted, watch or Stopwatch()
        self._rule: MaskRule | None = None
        self._calibrated = False
        self._held: list[Block] = []
        self._sample: list[tuple[np.ndarray, np.ndarray]] = []
        self._seen = 0

    def calibrate(self, data: np.ndarray, low_rank: np.ndarray) -> None:
        if self._wanted:
            with self._watch.stage("masks"):
                self._rule, self._calibrated = self._fit(data, low_rank), True

    def emit(self, block: Block) -> None:
        if block.mask is not None or self._calibrated or not self._wanted:
            self._deliver(block, self._rule)
            return
        size = sample_size(math.prod(block.data.shape[1:]))
        stride = 1 if self._rule is None else _REFIT_FRAMES // size
        for offset in range(-self._seen % stride, len(block.data), stride):
            self._sample.append((block.data[offset], block.low_rank[offset]))
        self._seen += len(block.data)
        self._held.append(block)
        if len(self._sample) >= size:
            self._refit()
        if self._rule:
            self.flush()

    def flush(self) -> None:
        if self._held and not self._rule:
            self._refit()
        for block in self._held:
            self._deliver(block, self._rule)
        self._held = []

    def _refit(self) -> None:
        with self._watch.stage("masks"):
            self._rule = self._fit(*map(np.array, zip(*self._sample, strict=True)))
        self._sample = []
