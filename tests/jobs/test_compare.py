import json

import imageio.v3 as iio
import numpy as np
import pytest
from helpers import moving_square, planted, rpca, summary, table, write_folder

from rpca_cli.inputs import Source


def test_the_input_is_read_once_and_scored_as_evaluate_scores_it(here, monkeypatch):
    frames, _, masks = moving_square(noise=1)
    np.save("clip.npy", frames)
    write_folder(here / "truth", masks * np.uint8(255), [f"gt{n}.png" for n in range(1, 31)])
    readings, read = [], Source.read
    monkeypatch.setattr(Source, "read", lambda *given: readings.append(1) or read(*given))
    options = ["--rank=1", "--set=ialm.max_iter=3", "--truth=truth"]
    done = rpca("compare", "clip.npy", "--methods=ialm,gauss-newton,scene", *options)
    assert len(readings) == 1
    assert "ialm did not converge" in done.stderr

    rows = {row["method"]: row for row in table("clip-compare/compare.csv")}
    assert [row["rank"] for row in rows.values()] == ["1"] * 3
    assert (rows["ialm"]["iterations"], rows["gauss-newton"]["converged"]) == ("3", "1")
    assert float(rows["scene"]["sparsity"]) == pytest.approx(masks.mean(), rel=0.5)
    assert len(iio.imread("clip-compare/compare.png")) > 3 * 33

    rpca("decompose", "clip.npy", "--method=gauss-newton", "--rank=1", "-o", "alone")
    scores = json.loads(rpca("evaluate", "alone", "truth", "--json").stdout)
    assert float(rows["gauss-newton"]["f_measure"]) == scores["f_measure"]


def test_a_method_that_refuses_does_not_stop_the_rest(here):
    M, _, S = planted(300, 60, 2)
    np.save("m.npy", M)
    done = rpca("compare", "m.npy", "--methods=sdp,ialm", "--set=tol=1e-7", status=1)
    assert "too large for sdp" in done.stderr
    row = summary("m-compare")["methods"][1]
    assert (row["rank"], row["residual"]) == (2, pytest.approx(0, abs=1e-7))
    assert row["sparsity"] == pytest.approx(np.mean(S != 0), abs=0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--methods=ialm,apgg"], "did you mean 'apg'"),
        (["--methods=ialm,apg", "--set=tole=1"], "did you mean 'tol'"),
        (["--methods=ialm", "--set=apg.tol=1"], "not among the methods"),
    ],
)
def test_wrong_usage(flags, message, here):
    assert message in rpca("compare", "absent", *flags, status=2).stderr
