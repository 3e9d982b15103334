"""This module checks that an input's samples can be solved, before any of them is read."""

from collections.abc import Callable, Sequence

from rpca_cli.errors import InputError
from rpca_cli.inputs import Source
from rpca_cli.inputs.spacing import uneven_steps
from rpca_cli.outputs.cells import Names
from rpca_cli.pipeline.window_checks import too_few_frames
from rpca_cli.settings.text import counted
from rpca_cli.solvers.tables.seasons import LEAST_PERIODS, too_few_periods


def check_samples(source: Source, period: int | None, warn: Callable[[str], None]) -> None:
    """Refuse an input with too few frames or periods, and warn of gaps in a folded series."""
    if source.count < 2 and source.kind != "image":
        raise InputError(f"{source.name}: {too_few_frames(source.count)}")
    if period and source.count < LEAST_PERIODS * period:
        raise InputError(f"{source.name}: {too_few_periods(source.count, period)}")
    if period:
        check_spacing(Names.of(source).samples, period, warn)


def check_spacing(labels: Sequence[object], period: int, warn: Callable[[str], None]) -> None:
    """Warn if the samples' labels are dates that folding by position would put out of phase."""
    if slips := uneven_steps(labels, period):
        first, more = slips[0], len(slips) - 1
        others = f" and in {counted(more, 'more place')}" * bool(more)
        warn(
            f"the dates are not evenly spaced from {labels[first]} to {labels[first + 1]}{others}, "
            "so later samples are folded out of phase; give each time one row, in order, with an "
            "empty cell if its value is missing"
        )
