from itertools import product

import numpy as np
import pytest

from benchmarks.reproduce.haystack import haystack, projector_error
from rpca_cli.solvers.subspace import nonconvex


def basis(data, context, algorithm, rank):
    options = nonconvex.Options(algorithm=algorithm, rank=rank, center="none")
    fit = nonconvex.solve(data, options, context)
    assert fit.report.converged
    return fit.components


@pytest.mark.parametrize(
    ("algorithm", "rank"), [("fms", 4), ("ggd", 4), ("r1-pca", 4), ("weiszfeld", 1)]
)
def test_a_noiseless_haystack_is_recovered(context, algorithm, rank):
    data, truth = haystack(0, rank, 50, 15, 30, noise=0)
    assert projector_error(basis(data, context, algorithm, rank), truth) < 1e-4


def test_nested_weiszfeld_is_near_a_subspace_but_not_on_it(context):
    data, truth = haystack(0, 4, 50, 15, 30, noise=0)
    assert 1e-3 < projector_error(basis(data, context, "weiszfeld", 4), truth) < 0.5


def test_pca_l1_finds_the_best_of_all_sign_patterns(context):
    data = np.random.default_rng(0).normal(size=(9, 3))
    best = np.linalg.norm(np.array(list(product((-1, 1), repeat=9))) @ data, axis=1).max()
    assert np.abs(data @ basis(data, context, "pca-l1", 1).T).sum() == pytest.approx(best)
