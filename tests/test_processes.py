"""Child processes speed a job up, and change nothing else about it."""

import os
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest
from footage import figures, shot, staged, stroll, yard
from helpers import RPCA, rpca, wait_until

from rpca_cli import processes
from rpca_cli.processes import Crew
from rpca_cli.solvers import scene


@dataclass
class Counter:
    calls: int = 0

    def __call__(self, divisor=1):
        self.calls += 1
        return os.getpid(), self.calls // divisor


@pytest.fixture
def crew():
    with Crew(1) as made:
        made.start(int)
        wait_until(lambda: made.call(os.getpid) != os.getpid())
        yield made


def test_a_function_is_sent_once(crew):
    one, other, child = Counter(), Counter(10), crew.call(os.getpid)
    answers = [crew.call(function) for function in (one, one, other, one)]
    assert answers == [(child, 1), (child, 2), (child, 11), (child, 1)]


def test_the_caller_stands_in_for_a_child_that_dies(crew):
    os.kill(crew.call(os.getpid), signal.SIGKILL)
    assert [crew.call(Counter()) for _ in range(2)] == [(os.getpid(), 1)] * 2


def test_an_error_is_raised_in_the_caller(crew, capfd):
    with pytest.raises(ZeroDivisionError):
        crew.call(Counter(), 0)
    assert not capfd.readouterr().err


def test_children_need_not_start(monkeypatch):
    monkeypatch.setattr("sys.executable", "/no/such/python")
    with Crew(2) as crew:
        crew.start(int)
        assert crew.call(os.getpid) == os.getpid()


@pytest.fixture
def clip(here):
    """The light changes once, and the camera shakes."""
    scenes = [np.roll(yard(), k % 3, axis=1) * (1 if k < 90 else 0.4) for k in range(160)]
    np.save("clip.npy", shot(staged(scenes, figures(stroll(160)))))
    return "clip.npy"


@pytest.fixture
def asked(monkeypatch):
    """The requests that children have answered. They start for any clip, and are waited for."""
    requests, ask, start = [], processes.Child.ask, Crew.start

    def start_and_wait(self, prepare):
        start(self, prepare)
        wait_until(lambda: len(requests) >= self.size)

    monkeypatch.setattr(scene, "_CREW_PIXELS", 0)
    monkeypatch.setattr(Crew, "start", start_and_wait)
    monkeypatch.setattr(processes.Child, "ask", lambda *a: (ask(*a), requests.append(a[1]))[0])
    return requests


def test_a_result_is_the_same_with_children(clip, asked):
    flags = [clip, "--format=npy", "--window=80", "--write=low_rank,sparse,mask,objects"]
    rpca("decompose", *flags, "--threads=1", "-o", "alone")
    assert not asked
    before = psutil.Process().children()
    rpca("decompose", *flags, "--threads=2", "-o", "shared")
    assert len(asked) > 10 and psutil.Process().children() == before
    for name in ("low_rank.npy", "sparse.npy", "mask.npy", "objects.csv", "frames.csv"):
        assert Path("alone", name).read_bytes() == Path("shared", name).read_bytes()


def test_children_count_against_the_memory(clip, asked):
    rpca("decompose", clip, "--threads=2", "--memory=450M", "--write=events")
    assert not asked


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_children_end_with_the_command(here, how):
    np.save("long.npy", np.tile(shot(staged(yard(), figures(stroll(50)))), (40, 1, 1, 1)))
    command = [*RPCA, "decompose", "long.npy", "--threads=2", "--write=events"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as parent:
        children = wait_until(lambda: len(found := parent.children()) == 2 and found)
        parent.send_signal(how)
        assert "Traceback" not in parent.communicate(timeout=60)[1]

    def is_gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_until(lambda: all(map(is_gone, children)))
