"""What the user and the input settle about regions, objects and events."""

from dataclasses import dataclass

import numpy as np

from rpca_cli.foreground.view import View
from rpca_cli.settings.shapes import Duration


@dataclass(frozen=True, eq=False)
class Rules:
    view: View
    roi: np.ndarray | None = None  # bool, at the size that is solved; as is
    ignore: np.ndarray | None = None
    min_area: float = 0  # in the pixels that are solved
    min_duration: Duration | None = None  # in seconds only if frames have times; as is
    event_gap: Duration | None = None
    step_s: float | None = None  # the mean time from one frame to the next
    stills: bool = False  # whether frames are moments with pauses between them, as a trap's are

    @property
    def watched(self) -> np.ndarray | None:
        """Where marks may be. None: everywhere."""
        if self.ignore is None:
            return self.roi
        return ~self.ignore if self.roi is None else self.roi & ~self.ignore

    @property
    def gap(self) -> Duration:
        if self.event_gap is not None:
            return self.event_gap
        return Duration(60 if self.stills else 1, True) if self.step_s else Duration(10)
