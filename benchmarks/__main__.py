"""Speed and memory, as ratios beside a peer in one run. Keep the machine otherwise idle.

python -m benchmarks DATA [NAME ...]
"""

import sys
import tempfile
from pathlib import Path

from benchmarks import commands, solvers, tables
from benchmarks.material import Material


def events(material):
    from benchmarks.quality.events import main

    if material.data:
        main(material)


BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        solvers.ialm,
        solvers.real_size,
        solvers.square,
        solvers.gauss_newton,
        solvers.subspaces,
        solvers.tracker,
        commands.masks,
        commands.scan,
        commands.release,
        commands.segments,
        commands.scaling,
        commands.moving,
        commands.large,
        commands.batch,
        tables.detector,
        tables.million_rows,
        events,
    )
}

if __name__ == "__main__":
    data = Path(sys.argv[1]) if sys.argv[1:] and Path(sys.argv[1]).is_dir() else None
    if not data:
        print("No folder of real data: using the synthetic sample, and leaving out the scenes.")
    if unknown := set(sys.argv[2:]) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    # Not the system's temporary folder, which may be held in memory.
    output = Path(__file__).with_name("output")
    output.mkdir(exist_ok=True)
    for name in sys.argv[2:] or BENCHMARKS:
        with tempfile.TemporaryDirectory(dir=output) as work:
            BENCHMARKS[name](Material(data and data.resolve(), Path(work).resolve()))
