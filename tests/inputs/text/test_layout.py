"""Which lines and columns of a table are data, when its names and labels are numbers too."""

import numpy as np
import pandas as pd
import pytest
from reader_checks import assert_reads, load

from rpca_cli.errors import InputError
from rpca_cli.inputs.text import table

RANDOM = np.random.default_rng(0)
BODIES = {
    "counts": RANDOM.integers(1, 200, (9, 8)).astype(float),
    "fractions": RANDOM.normal(size=(9, 8)).round(3),
    "growing": RANDOM.integers(1, 40, (9, 8)).cumsum(axis=1).astype(float),
}
DATA = BODIES["fractions"]
NAMES = [f"v{at}" for at in range(8)]


def write(tmp_path, *rows, end=""):
    text = "".join(",".join(map(str, row)) + end + "\n" for row in rows)
    (tmp_path / "a.csv").write_text(text.replace("nan", ""))
    return tmp_path / "a.csv"


def beside(labels, values):
    return [[label, *row] for label, row in zip(labels, values, strict=False)]


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize(
    "names", [range(2015, 2023), range(2020, 1940, -10), range(8), range(1, 9), range(900, 980, 10)]
)
@pytest.mark.parametrize(
    ("corner", "labels"), [(None, ""), ("site", "abcdefghi"), ("", "abcdefghi"), ("", range(9))]
)
def test_numeric_names_are_a_header(tmp_path, body, names, corner, labels):
    values = BODIES[body]
    rows = [[corner, *names], *beside(labels, values)] if labels else [names, *values]
    got = assert_reads(write(tmp_path, *rows), values, axes="TX")
    assert got.source.assumed[0] == "Line 1 is taken as the header, and not as data."


def test_numeric_names_with_units_or_a_last_delimiter(tmp_path):
    names = ["site", *np.geomspace(400, 900, 8).round(1)]
    rows = beside("abcdefghi", DATA)
    assert_reads(write(tmp_path, names, *rows, end=","), DATA.T)
    assert_reads(write(tmp_path, names, ["", *["mV"] * 8], *rows), DATA.T)


@pytest.mark.parametrize(
    "values",
    [
        *BODIES.values(),
        np.outer(np.arange(1.0, 12), np.arange(1, 9)),
        np.outer(DATA[:, 0], np.arange(1, 9)),
        np.array([[1.0, 2, 3], [9, 5, 1], [4, 8, 2]]),
        np.vstack([100 * DATA[0], DATA]),
    ],
)
def test_a_table_without_names_keeps_its_first_row_and_column(tmp_path, values):
    assert_reads(write(tmp_path, *values), values.T)


@pytest.mark.parametrize("first", [np.sort(DATA[0]), [482.6, 561.3, 654.6, 864.6]])
def test_a_first_row_that_may_be_names_is_kept_and_doubted(tmp_path, first):
    got = load(write(tmp_path, first, *DATA[1:, : len(first)]), axes="TX")
    assert len(got.pixels) == 9 and "looks like the names of columns" in got.warnings[0]


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("rownames", [1, 2, 5, 6, 7, 9, 10, 11, 30]),
        ("Unnamed: 0", range(9)),
        ("lfd", range(1, 10)),
        ("No.", range(101, 110)),
        ("time", [0, 0, 1, 1, 2, 2, 3, 3, 4]),
        ("Time (s)", [0.5, 1, 1, 1.5, 2, 0.5, 1, 1.5, 2]),
        ("seconds", [0, 1, 1, 2, 3, 3, 4, 5, 6]),
        ("timestamp", [1700000000] * 9),
    ],
)
def test_a_counter_or_clock_is_a_label(tmp_path, name, labels):
    got = assert_reads(write(tmp_path, [name, *NAMES], *beside(labels, DATA)), DATA, axes="TX")
    assert f"Column 1 ({name}) is taken as labels, and not as data." in got.source.assumed


def test_counters_without_a_name_or_in_a_later_column(tmp_path):
    assert_reads(write(tmp_path, *beside(range(1, 10), DATA)), DATA.T)
    rows = beside(range(9), beside(range(9), DATA))
    assert_reads(write(tmp_path, ["", "Unnamed: 0", *NAMES], *rows), DATA.T)


@pytest.mark.parametrize(
    ("name", "first"),
    [("dose", [1, 2, 3, 5, 8, 9, 12, 20, 21]), ("time", [12, 3, 9, 4, 15, 2, 8, 7, 11])],
)
def test_a_first_column_of_measurements_is_data(tmp_path, name, first):
    rows = beside(first, DATA)
    assert_reads(write(tmp_path, [name, *NAMES], *rows), np.array(rows), axes="TX")


@pytest.mark.parametrize("row", [0, 4])
@pytest.mark.parametrize("header", [[], [NAMES]])
def test_a_wholly_missing_row_keeps_its_place(tmp_path, row, header):
    values = DATA.copy()
    values[row] = np.nan
    assert_reads(write(tmp_path, *header, *values), values, axes="TX")


def test_a_last_row_without_values_counts_if_it_has_a_label(tmp_path):
    values = np.vstack([DATA[:8], [np.nan] * 8])
    rows = beside([f"2024-01-0{day}" for day in range(1, 10)], values)
    assert_reads(write(tmp_path, ["day", *NAMES], *rows, [""] * 9), values, axes="TX")


def test_empty_lines_below_a_title_or_the_table_are_no_rows(tmp_path):
    assert_reads(write(tmp_path, ["A title", *[""] * 7], [""] * 8, *DATA, [""] * 8), DATA.T)


def test_a_table_past_the_limit_of_width_is_refused_unparsed(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "MAX_FRAMES", 7)
    monkeypatch.setattr(table, "find_layout", None)
    with pytest.raises(InputError, match="line 1: 8 cells are past the limit of 7 columns"):
        load(write(tmp_path, *DATA))


@pytest.mark.parametrize("mark", [".", ","])
def test_a_header_of_times_may_start_at_zero(tmp_path, mark):
    text = "\n".join(";".join(map(str, row)) for row in [0.25 * np.arange(8), *(DATA + 50)])
    (tmp_path / "a.csv").write_text(text.replace(".", mark))
    assert_reads(tmp_path / "a.csv", DATA + 50, axes="TX")


@pytest.mark.parametrize(
    "axis",
    [
        0.5 * np.arange(18),
        (np.arange(18) / 30).round(3),
        1_700_000_000 + np.arange(18) // 2 * 60,
        np.cumsum(60 + np.arange(18) * 7 % 11),
        np.linspace(10, 0, 18).round(2),
        np.r_[20240122:20240132, 20240201:20240209],
    ],
)
def test_a_first_column_in_equal_steps_is_an_axis_whatever_its_name(tmp_path, axis):
    values = np.vstack([DATA, -DATA])
    got = assert_reads(write(tmp_path, ["Zeit", *NAMES], *beside(axis, values)), values, axes="TX")
    assert "Column 1 (Zeit) is taken as labels, and not as data." in got.source.assumed
    assert_reads(write(tmp_path, *beside(axis, values)), np.c_[axis, values], axes="TX")


@pytest.mark.parametrize(
    "first",
    [
        np.arange(18) // 6,
        np.sort(DATA[:, :2], axis=None),
        np.repeat(np.arange(30, 39), [1, 4, 2, 1, 3, 1, 2, 3, 1]),
    ],
)
def test_a_few_levels_or_sorted_measurements_are_data(tmp_path, first):
    values = np.c_[first, np.vstack([DATA, -DATA])]
    assert_reads(write(tmp_path, ["dose", *NAMES], *values), values, axes="TX")


def test_a_noisy_trend_that_all_columns_share_is_data(tmp_path):
    values = np.outer(np.arange(1, 10), np.linspace(2.5, 9, 8)) + DATA / 100
    assert_reads(write(tmp_path, NAMES, *values), values, axes="TX")


@pytest.mark.parametrize("last", ["Total", "2022*"])
def test_a_header_of_years_may_hold_a_word(tmp_path, last):
    names = [*range(2015, 2022), last]
    assert_reads(write(tmp_path, names, *DATA), DATA, axes="TX")
    assert_reads(write(tmp_path, ["site", *names], *beside("abcdefghi", DATA)), DATA, axes="TX")


def test_a_first_line_that_may_be_codes_is_doubted(tmp_path):
    codes = [1007, 1002, 1011, 1003, 1001, 1009, 1020, 1004]
    assert "looks like the names of columns" in load(write(tmp_path, codes, *DATA)).warnings[0]
    assert not load(write(tmp_path, [1000] * 8, *DATA)).warnings


@pytest.mark.parametrize("corners", [None, ["site", "sensor"]])
@pytest.mark.parametrize(
    "index",
    [None, pd.date_range("2024-01-01", periods=9), pd.Index(list("abcdefghi"), name="who")],
)
@pytest.mark.parametrize(
    "levels", [["ab", range(1, 5)], [[2020, 2021], "wxyz"], [range(4), [10, 20]]]
)
def test_a_header_may_have_levels_of_numbers(tmp_path, corners, index, levels):
    columns = pd.MultiIndex.from_product([list(level) for level in levels], names=corners)
    pd.DataFrame(DATA, index, columns).to_csv(tmp_path / "a.csv")
    assert not assert_reads(tmp_path / "a.csv", DATA, axes="TX").warnings


def test_levels_need_not_fill_a_grid_below_an_empty_corner(tmp_path):
    head = [["", *"aaabbccc"], ["", 1, 2, 3, 1, 2, 1, 4, 5]]
    assert_reads(write(tmp_path, *head, *beside("abcdefghi", DATA)), DATA, axes="TX")


@pytest.mark.parametrize(
    ("first", "rest"), [([0, 1, 0, 1], DATA[:, :4] > 0), ([3, 5, 3, 7], BODIES["counts"][:, :4])]
)
def test_counts_below_repeated_names_are_data(tmp_path, first, rest):
    values = np.vstack([first, rest]).astype(float)
    rows = [["gene", "sham", "sham", "drug", "drug"], *beside("abcdefghij", values)]
    assert_reads(write(tmp_path, *rows), values, axes="TX")


def test_a_date_in_several_columns_is_labels(tmp_path):
    times = pd.date_range("2024-01-30", periods=9, freq="17h")
    table = pd.DataFrame(DATA, columns=NAMES).assign(Month=times.month, Day=times.day)
    table.to_csv(tmp_path / "a.csv", index=False)
    got = assert_reads(tmp_path / "a.csv", DATA, axes="TX")
    assert "Columns 9 (Month), 10 (Day) are taken as labels, and not as data." in got.source.assumed


def test_measurements_named_like_parts_of_a_date_are_data(tmp_path):
    assert_reads(write(tmp_path, [*NAMES[:6], "day", "week"], *DATA), DATA, axes="TX")
