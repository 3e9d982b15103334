"""A process that runs jobs one after another, so that a crash or a hang costs only one of them."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rpca_cli.errors import DestinationError, ResourceError, RpcaError
from rpca_cli.jobs.job import Job
from rpca_cli.outputs.staging import tidy, work_folder
from rpca_cli.outputs.summary import read_summary
from rpca_cli.pipeline import address_space
from rpca_cli.pipeline.machine import ONE_THREAD_EACH

_START = (
    f"import sys; sys.path[:] = sys.argv[1:]; from {address_space.__name__} import settle_in; "
    f"settle_in(); from {__name__} import serve; serve()"
)


class Answer(NamedTuple):
    summary: dict[str, Any] | None = None  # run.json; None if the job failed
    message: str = ""
    lasting: bool = False  # whether the same input would fail again


class Worker:
    """Starts its process on first use and again after a death. `stop` is safe from any thread."""

    def __init__(self, without: tuple[str, ...] = ()) -> None:
        """The process inherits the environment `without` these variables."""
        self._environment = {k: v for k, v in os.environ.items() if k not in without}
        self._process: subprocess.Popen | None = None
        self._lock = threading.Lock()
        self._stopped = False

    def run(self, job: Job, timeout: float | None) -> Answer:
        with self._lock:
            if self._stopped:
                return Answer(message=f"{job.input}: interrupted")
            if not self._process or self._process.poll() is not None:
                self._process = _spawn(self._environment)
            process = self._process
        assert process.stdin and process.stdout and job.output
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            process.kill()

        timer = threading.Timer(timeout or threading.TIMEOUT_MAX, expire)
        timer.start()
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            _end(process)
            with suppress(OSError):
                tidy(work_folder(job.output))
            if expired.is_set():
                return Answer(message=f"{job.input}: timed out after {timeout:g} s (--timeout)")
            status = process.returncode
            how = f"was killed by signal {-status}" if status < 0 else f"exited with {status}"
            return Answer(message=f"{job.input}: its worker {how}; if memory ran out, set --memory")
        finally:
            timer.cancel()

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            if self._process:
                _end(self._process)


def _spawn(environment: dict[str, str]) -> subprocess.Popen:
    """In a group of its own: Ctrl-C reaches only the parent, which then stops it."""
    return subprocess.Popen(
        [sys.executable, "-c", _START, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment | ONE_THREAD_EACH,
        process_group=0,
    )


def _end(process: subprocess.Popen) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe.close()  # type: ignore[union-attr]


def serve() -> None:
    """The worker's own side. It exits at once when its parent's end of the pipe closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A library's print must not land among the answers.
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            pickle.dump(_execute(jobs.get()), answers)
            answers.flush()
    os._exit(0)


def _execute(job: Job) -> Answer:
    from rpca_cli.jobs.decompose import run

    assert job.output
    earlier = read_summary(job.output) or {}
    ours = "batch" in earlier
    try:
        other = Path(earlier.get("input", job.input))
        if ours and not job.force and other.exists() and not other.samefile(job.input):
            raise DestinationError(
                f"{job.output} is the result of {other}; give each DIR an OUT of its own, "
                "or add --force to replace it"
            )
        return Answer(run(replace(job, force=job.force or ours)))
    except RpcaError as error:
        lasting = not isinstance(error, ResourceError | DestinationError)
        cause = "; ".join(error.lines)
        return Answer(None, cause if job.input.name in cause else f"{job.input}: {cause}", lasting)
    except Exception as error:
        return Answer(None, f"{job.input}: unexpected {type(error).__name__}: {error}", True)
