"""Every sighting of a clip, kept in a temporary file so that memory does not grow with them."""

import math
import tempfile
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rpca_cli.foreground.objects import SIGHTING

_CHUNK = 1 << 14  # sightings in memory at a time


class Journal:
    """Frames are added in order, and then read back any number of times."""

    def __init__(self, folder: Path | None = None) -> None:
        size, where = _CHUNK * SIGHTING.itemsize, str(folder) if folder else None
        self._file = tempfile.SpooledTemporaryFile(size, dir=where)  # noqa: SIM115
        # For each frame:
        self.numbers, self.times, self.fractions = array("i"), array("d"), array("d")
        self.corrupt, self.switches = bytearray(), bytearray()

    def __len__(self) -> int:
        return len(self.numbers)

    def add(
        self,
        sightings: np.ndarray,
        number: int,
        time_s: float | None,
        fraction: float,
        corrupt: bool,
        switch: bool,
    ) -> None:
        self._file.write(sightings.tobytes())
        self.numbers.append(number)
        self.times.append(math.nan if time_s is None else time_s)
        self.fractions.append(fraction)
        self.corrupt.append(corrupt)
        self.switches.append(switch)

    def time(self, position: int) -> float | None:
        return None if math.isnan(self.times[position]) else self.times[position]

    def chunks(self) -> Iterator[np.ndarray]:
        """The sightings in frame order. No chunk is empty."""
        done = 0
        while True:
            self._file.seek(done)
            if not (content := self._file.read(_CHUNK * SIGHTING.itemsize)):
                return
            done += len(content)
            yield np.frombuffer(content, SIGHTING)

    def close(self) -> None:
        self._file.close()
