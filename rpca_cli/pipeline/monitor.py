"""What a job tells the outside while it runs, and where its time goes."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from rpca_cli.errors import StrictError


class Monitor:
    """Hears of progress and warnings. This one ignores them; the command line draws bars."""

    def begin(self, frames: int) -> None:
        pass

    def read(self, frames: int) -> None:
        pass

    def iterated(self, row: dict[str, float]) -> None:
        pass

    def wrote(self, frames: int) -> None:
        pass

    def warn(self, message: str) -> None:
        pass


class Warnings:
    """Passes each warning on once and keeps it for run.json; if `strict`, fails on it."""

    def __init__(self, monitor: Monitor, strict: bool) -> None:
        self._monitor, self._strict = monitor, strict
        self.given: list[str] = []

    def __call__(self, message: str) -> None:
        if self._strict:
            raise StrictError(message)
        if message not in self.given:
            self.given.append(message)
            self._monitor.warn(message)


class Stopwatch:
    """Wall time by stage. While stages nest, the time is the innermost one's."""

    def __init__(self) -> None:
        self._start = self._mark = time.perf_counter()
        self._stages = ["solving"]
        self._thread = threading.get_ident()
        self._seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        if threading.get_ident() != self._thread:
            yield
            return
        self._lap()
        self._stages.append(name)
        try:
            yield
        finally:
            self._lap()
            self._stages.pop()

    def move(self, seconds: float, source: str, target: str) -> None:
        """Credit `target` with work that the threads did while `source` waited for them."""
        seconds = min(seconds, self._seconds[source])
        self._seconds[source] -= seconds
        self._seconds[target] += seconds

    def seconds(self) -> dict[str, float]:
        self._lap()
        stages = {name: self._seconds[name] for name in ("reading", "solving", "masks", "writing")}
        stages["total"] = self._mark - self._start
        return {name: round(value, 3) for name, value in stages.items()}

    def _lap(self) -> None:
        before, self._mark = self._mark, time.perf_counter()
        self._seconds[self._stages[-1]] += self._mark - before
