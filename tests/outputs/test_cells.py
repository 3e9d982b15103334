"""A table's result lists its marked cells, shows them, and can be repeated and applied."""

import numpy as np
import pandas as pd
import pytest
from helpers import rpca, summary, table
from planted_tables import sensors

QUICK = "--write", "low_rank,mask,model"


def write(path, data, turned=False):
    """Write a table with labels on both sides, and a line of units if it is upright."""
    head = [["when", *(f"s{at}" for at in range(data.shape[1]))], ["", *["V"] * data.shape[1]]]
    rows = head[: 2 - turned] + [[f"t{at}", *map(str, row)] for at, row in enumerate(data)]
    path.write_text("\n".join(map(",".join, zip(*rows, strict=True) if turned else rows)))


@pytest.mark.parametrize("turned", [False, True])
def test_marked_cells_are_listed_with_their_labels(here, turned):
    planted = sensors()
    write(here / "in.csv", planted.data, turned)
    rpca("decompose", "in.csv", "--axes", "XT" if turned else "TX", "--frames", "50:", *QUICK)
    rows, cells = table("in-ialm/outliers.csv"), np.argwhere(planted.bad)
    cells = cells[cells[:, 0] >= 50]
    assert list(rows[0]) == ["sample", "feature", "value", "expected", "score"]
    assert [(row["sample"], row["feature"]) for row in rows] == [
        (f"t{a}", f"s{b}") for a, b in cells
    ]
    value, expected, score = np.array([list(row.values())[2:] for row in rows], float).T
    np.testing.assert_array_equal(value, planted.data[*cells.T])
    np.testing.assert_allclose(expected, planted.truth[*cells.T], rtol=0.01)
    # Each spike is 100 deviations of the noise, and a prediction has some error of its own.
    assert (np.abs(score * np.sign(value - expected) - 85) < 35).all()


def test_a_feature_is_named_by_all_the_levels_of_its_header(here):
    planted = sensors(m=10)
    pd.DataFrame(planted.data, None, pd.MultiIndex.from_product([["a", "b"], range(5)])).to_csv(
        "in.csv"
    )
    rpca("decompose", "in.csv", "--axes", "TX", "-o", "out", *QUICK)
    expected = [f"{'ab'[at // 5]} {at % 5}" for _, at in np.argwhere(planted.bad)]
    assert [row["feature"] for row in table("out/outliers.csv")] == expected


def test_a_clean_table_has_only_the_header_and_a_formula_is_escaped(here):
    np.save("clean.npy", sensors(share=0).data.T)
    rpca("decompose", "clean.npy", "-o", "clean", *QUICK)
    assert (here / "clean/outliers.csv").read_text() == "sample,feature,value,expected,score\n"
    write(here / "in.csv", sensors().data)
    (here / "in.csv").write_text((here / "in.csv").read_text().replace("\nt", "\n=t"))
    rpca("decompose", "in.csv", "--axes", "TX", "-o", "out", *QUICK)
    assert {row["sample"][:3] for row in table("out/outliers.csv")} == {"'=t"}


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(300, 10), (9000, 6), (40, 150)])
def test_the_report_has_the_three_pictures(here, shape):
    planted = sensors(*shape)
    write(here / "in.csv", planted.data)
    (here / "in.csv").write_text((here / "in.csv").read_text().replace(",s", r",$\bad$ 温"))
    rpca("decompose", "in.csv", "--axes", "TX", "-o", "out", "--strict")
    page = (here / "out/report.html").read_text()
    assert f"<b>{len(table('out/outliers.csv'))} marked cells</b>" in page
    assert page.count("data:image/png") == 3 and "Outlier map" in page and "Foreground" not in page


@pytest.mark.parametrize("method", ["factor", "gauss-newton"])
def test_a_run_repeats_and_its_model_finds_bad_cells_in_new_rows(here, method):
    planted = sensors(n=500, m=30)
    np.save("old.npy", planted.data[:400].T)
    np.save("new.npy", planted.data[400:].T)
    rpca("decompose", "old.npy", "--method", method, "-o", "old", *QUICK)
    rpca("decompose", "old.npy", "-c", "old/config.yaml", "-o", "again")
    np.testing.assert_allclose(np.load("again/low_rank.npy"), np.load("old/low_rank.npy"), 1e-3)
    rpca("apply", "old", "new.npy", "-o", "new", "--strict", *QUICK)
    mask, bad = np.load("new/mask.npy").T, planted.bad[400:]
    assert mask[bad].all() and mask[~bad].sum() <= 1

    np.save("other.npy", planted.data[400:, ::-1].T)
    rpca("apply", "old", "other.npy", "-o", "other", *QUICK)
    assert "does not fit" in summary("other")["warnings"][0]
