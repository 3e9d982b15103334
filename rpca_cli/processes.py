"""Child processes that answer requests over a pipe, and end with their parent however it ends."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from typing import Any, NoReturn, Self, TypeVar

from rpca_cli.workers import Workers

R = TypeVar("R")

_PIPE_BYTES = 1 << 20


class ChildDiedError(Exception):
    pass


class Child:
    """Runs `main`, which is to `serve`. It has its own group: Ctrl-C reaches only the parent."""

    def __init__(self, main: Callable[[], NoReturn], **options: Any) -> None:
        """`options` are those of `Popen`."""
        start = f"import sys; sys.path[:] = sys.argv[1:]; from {main.__module__} import "
        self.process = subprocess.Popen(
            [sys.executable, "-c", f"{start}{main.__name__} as main; main()", *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
            **options,
        )

    def ask(self, request: object) -> Any:
        requests, answers = self.process.stdin, self.process.stdout
        assert requests and answers
        try:
            _Pickler(requests, pickle.HIGHEST_PROTOCOL).dump(request)
            requests.flush()
            return pickle.load(answers)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.end()
            raise ChildDiedError from None

    def end(self) -> None:
        """Safe from any thread."""
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()  # type: ignore[union-attr]


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """A dataclass goes without its cached properties, which another thread may be adding."""
        if is_dataclass(value) and not isinstance(value, type):
            return type(value), tuple(getattr(value, field.name) for field in fields(value))
        return NotImplemented


def serve(answer: Callable[[Any], object]) -> NoReturn:
    """The child's own side. It exits at once when its parent's end of the pipe closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library's print must not land among the answers.
    requests: queue.SimpleQueue = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            pickle.dump(answer(requests.get()), answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
    finally:
        os._exit(1)  # The usual way out would abort, on finding a thread that still reads.


class Crew:
    """Up to `size` children for work of many small steps, at which threads only take turns.

    Nothing waits for a child to start, or depends on its living: a call that finds none free runs
    in the caller's thread, as does one whose child dies. So functions must have no side effects.
    """

    def __init__(self, size: int = 0, environment: Mapping[str, str] | None = None) -> None:
        self.size = size
        self._options = {"env": environment, "stderr": subprocess.DEVNULL, "pipesize": _PIPE_BYTES}
        self._children: list[Child] = []
        self._free: deque[tuple[Child, object]] = deque()  # each with the function that it holds

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for child in self._children:
            child.end()
        self._free.clear()

    def start(self, prepare: Callable[[], object]) -> None:
        """Each child is free once it has run `prepare`, which is to load the code that it needs."""
        with suppress(OSError, RuntimeError, ValueError):  # The system may allow no such process.
            while len(self._children) < self.size:
                child = Child(_work, **self._options)
                self._children.append(child)
                threading.Thread(target=self._ask, args=(child, None, prepare), daemon=True).start()

    def call(self, function: Callable[..., R], *arguments: object) -> R:
        """From any thread. The function is sent to a child once, so it may hold large arrays."""
        try:
            free = self._free.popleft()
        except IndexError:
            return function(*arguments)
        answers = self._ask(*free, function, *arguments)
        return answers[0] if answers else function(*arguments)

    def _ask(self, child: Child, held: object, function: Callable, *arguments: object) -> list:
        try:
            answer = child.ask((None if function is held else function, arguments))
        except ChildDiedError:
            return []
        self._free.append((child, function))
        return [answer]


def _work() -> NoReturn:
    held: Any = None

    def answer(request: tuple) -> object:
        nonlocal held
        held = request[0] or held
        return held(*request[1])

    with Workers():
        serve(answer)
