import json
import os
import signal
import subprocess
import sys
from pathlib import Path

# As the command does, and before NumPy loads: the tests' processes would spin against each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from rpca_cli.linalg.workspace import Workspace
from rpca_cli.solvers.contract import Context
from rpca_cli.workers import Workers

# A script's background job ignores SIGINT, and so would the processes that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def context():
    """A solver's context on two threads; `context.warnings` collects what it warns of."""
    with Workers(2) as workers:
        warnings = []
        made = Context(Workspace(workers), warn=warnings.append)
        made.warnings = warnings
        yield made


@pytest.fixture(scope="session")
def real_data():
    """The folder of real clips and faces. It is not distributed, so tests skip without it."""
    folder = Path(os.environ.get("DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real data is not here")
    return folder.resolve()


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def in_process(monkeypatch):
    """A batch's jobs run in this process, where they start at once and can be watched."""
    from rpca_cli.jobs.dispatch import worker

    monkeypatch.setattr(worker.Worker, "run", lambda _, task, job, __: worker._answer((task, job)))


@pytest.fixture
def cluster(here):
    """A scheduler's address and two workers, all on loopback."""
    from helpers import wait_until

    dask, local = [sys.executable, "-m", "dask"], ["--host=127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address=127.0.0.1:0", "--scheduler-file=scheduler.json"]
    worker = ["worker", "--nthreads=1", "--no-nanny", "--local-directory=dask"]
    processes = [
        subprocess.Popen([*dask, *role, *local], stderr=subprocess.DEVNULL)
        for role in (["scheduler", "--port=0"], worker, worker)
    ]
    try:
        file = here / "scheduler.json"
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
