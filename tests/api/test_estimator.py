import subprocess
import sys

import numpy as np
import pytest
from helpers import error, planted
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from rpca_cli import RobustPCA

pytestmark = pytest.mark.filterwarnings("ignore::rpca_cli.RpcaWarning")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("method", ["ialm", "reaper"])
def test_it_keeps_scikit_learn_s_conventions(method):
    outcomes = check_estimator(RobustPCA(method))
    assert sum(one["status"] == "passed" for one in outcomes) > 40


@pytest.mark.parametrize("method", ["ialm", "gauss-newton", "grassmann"])
def test_new_samples_lose_their_outliers_and_gaps(method):
    X, L, _ = planted(300, 80, 3)
    X[np.random.default_rng(1).random(X.shape) < 0.1] = np.nan
    fitted = RobustPCA(method, 3).fit(X[:200])
    np.testing.assert_allclose(fitted.components_ @ fitted.components_.T, np.eye(3), atol=1e-5)
    assert error(fitted.low_rank_, L[:200]) < 0.02
    assert error(fitted.inverse_transform(fitted.transform(X[200:])), L[200:]) < 0.02


@pytest.mark.parametrize("gaps", [0, 0.05])
def test_whole_outliers_score_lowest(gaps):
    rng = np.random.default_rng(1)
    X = 5 + planted(120, 40, 2, share=0, noise=0.05)[0]
    X[:10] = 5 + 2 * rng.standard_normal((10, 40))
    X[rng.random(X.shape) < gaps] = np.nan
    assert set(RobustPCA("reaper", 2).fit(X).score_samples(X).argsort()[:10]) == set(range(10))


def test_in_a_pipeline_under_a_grid_search():
    X, L, _ = planted(240, 50, 3)
    steps = make_pipeline(RobustPCA(), LogisticRegression())
    grid = {"robustpca__n_components": [1, 3], "robustpca__method": ["ialm", "pca"]}
    search = GridSearchCV(steps, grid, cv=3).fit(X, L[:, 0] > 0)
    assert search.best_params_ == {"robustpca__n_components": 3, "robustpca__method": "ialm"}
    assert search.best_score_ > 0.9


def test_its_own_score_picks_the_rank():
    X = planted(150, 40, 3, share=0, noise=0.5)[0]
    search = GridSearchCV(RobustPCA("pca"), {"n_components": [1, 2, 3, 6, 15]}, cv=3).fit(X)
    assert search.best_params_ == {"n_components": 3}


def test_scikit_learn_is_needed_for_the_estimator_alone():
    code = (
        "import sys; sys.modules['sklearn'] = None\n"
        "from rpca_cli import *\n"
        "print(decompose([[1, 2], [2, 4.0]], 'pca').method)\n"
        "from rpca_cli import RobustPCA"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "pca\n"
    assert "the extra `sklearn`" in done.stderr
