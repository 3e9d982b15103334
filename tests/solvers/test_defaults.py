"""At its defaults a solver is right, or says that it may not be."""

import numpy as np
import pytest
from helpers import error, moving_square, planted

from benchmarks.reproduce.planted import KINDS, METHODS, problem, tally
from rpca_cli import RpcaWarning, decompose
from rpca_cli.linalg.matrix import TiledMatrix
from rpca_cli.solvers.pcp import ialm
from rpca_cli.solvers.pilot import fit_pilot

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("number", range(200, 200 + 2 * len(KINDS)))
def test_the_rank_of_each_kind(number, context):
    one = problem(number)
    pilot = fit_pilot(TiledMatrix(one.data, context.space), seed=0)
    assert (pilot.rank, pilot.is_clear) == (one.rank, True)


@pytest.mark.parametrize(("rank", "share", "level"), [(30, 0.2, 0), (6, 0.45, 0), (3, 0.05, 3e4)])
def test_high_ranks_many_outliers_and_a_large_level(rank, share, level, context):
    data = planted(160, 160, rank, share, size=20)[0] + level
    assert fit_pilot(TiledMatrix(data, context.space), seed=0).rank == rank + (level > 0)


def test_noise_has_no_clear_rank(context):
    noise = np.random.default_rng(0).standard_normal((80, 200))
    assert not fit_pilot(TiledMatrix(noise, context.space), seed=0).is_clear


@pytest.mark.parametrize("method", METHODS)
def test_a_slice_of_the_planted_grid(method):
    counts = tally(range(len(KINDS)), method)
    assert counts["silent"] == counts["alarms"] == 0
    assert counts["right"] >= counts["solvable"] - 1 >= 4


@pytest.mark.parametrize("method", METHODS)
def test_video_is_not_warned_of(method):
    frames, scene, _ = moving_square(40, noise=2)
    assert np.abs(decompose(frames, method).low_rank - scene).mean() < 1


@pytest.mark.parametrize("number", [4, 28])
def test_spare_components_do_not_go_to_blocks_of_outliers(number):
    one = problem(number)
    result = decompose(one.data, "gauss-newton", rank=one.rank + 2)
    assert result.rank == one.rank and error(result.low_rank, one.truth) < 0.01


def test_ialm_goes_on_more_slowly_where_it_froze():
    one = problem(28)
    assert error(decompose(one.data, "ialm", rho=1.5).low_rank, one.truth) > 0.1
    assert error(decompose(one.data, "ialm").low_rank, one.truth) < 0.01


def test_a_wide_gap_is_a_warning_where_going_on_would_be_costly(monkeypatch):
    monkeypatch.setattr(ialm, "_AFFORDABLE_AGAIN", 0)
    monkeypatch.setattr(ialm, "_FROZEN", 0.01)
    with pytest.warns(RpcaWarning, match="stopped at a gap of.*rho=1.1"):
        decompose(planted(200, 60, 3, noise=0.3)[0], "ialm")


def test_a_gap_that_was_asked_for_and_missed_is_a_warning():
    with pytest.warns(RpcaWarning, match="not the 0.0001 asked for"):
        decompose(planted(150, 30, 2, noise=0.02)[0], "ialm", gap=1e-4, rank=2)
