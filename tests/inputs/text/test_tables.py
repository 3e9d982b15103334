import csv

import numpy as np
import pytest
from helpers import planted, rpca
from reader_checks import assert_reads, load

import rpca_cli
from rpca_cli.errors import InputError

NAN = np.nan
MATRIX = np.array([[1.5, -2, 3000.25], [40, NAN, 0.125], [7, 8.5, -9]])
PLAIN = "1.5,-2,3000.25\n40,,0.125\n7,8.5,-9\n"
LABELLED = 'gène,a,b,c\nfirst one,1.5,-2,3000.25\nx,40,NA,0.125\n"y, z",7,8.5,-9\n'
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def write(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return tmp_path / "a.csv"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        LABELLED,
        EUROPEAN,
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", ",\r\n") + ",,,\r\n\x1a",
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", " | "),
        PLAIN.replace(",,", ",nan,").replace(",", "   "),
        PLAIN.replace(",,", ",#N/A,").replace("3000", '"3,000').replace(".25\n4", '.25"\n4'),
        PLAIN.replace("-2", "(2)").replace("0.125", "12.5%").replace("-9", "−9.0E+00"),
        EUROPEAN.replace("3000", "3.000"),
        EUROPEAN.replace("3000", "3\u202f000"),
        EUROPEAN.replace(";", "\t"),
        "sep=;\n" + EUROPEAN,
        "# made by a program\n# a,b,c\n" + PLAIN,
        "Report,2024,\n,,\na,b,c\n-,-,-\n" + PLAIN + "\nSource: us\n",
        ",0,1,2\n0,1.5,-2,3000.25\n1,40,,0.125\n2,7,8.5,-9\n",
        '"a","b","c"\n"1",1.5,-2,3000.25\n"2",40,NA,0.125\n"3",7,8.5,-9\n',
        "land,2020,2021,2022\n" + LABELLED.partition("\n")[2],
        "time (s),a,b,c,kind\n0.1,1.5,-2,3000.25,u\n0.2,40,,0.125,v\n0.3,7,8.5,-9,u\n",
    ],
)
def test_layouts(tmp_path, text):
    assert assert_reads(write(tmp_path, text), MATRIX.T).source.kind == "matrix"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    labels = assert_reads(write(tmp_path, LABELLED, encoding), MATRIX.T).source.labels
    assert labels.head == [["gène", "a", "b", "c"]]


@pytest.mark.parametrize(
    "matrix", [np.arange(20.0).reshape(4, 5), np.array([[NAN, 2, 3], [9, 5, 1], [4, 8, 2]])]
)
def test_a_first_line_of_data_is_no_header(tmp_path, matrix):
    text = "\n".join(",".join(map(str, row)) for row in matrix).replace("nan", "")
    assert_reads(write(tmp_path, text), matrix.T)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\nabout 1,2,3\n6,5,4\n9,7,8\n", "line 2: 'about 1' is not a number"),
        (PLAIN + "1,2\n", "line 4: 2 cells"),
        ("1.534;844\n939;1.038\n", "line 1: '1.534' may have"),
        ("1,5;2\n3.25;4\n", "line 2: '3.25' is not a number with a decimal comma"),
        (PLAIN + "Second table\n" + PLAIN, "line 4|line 1"),
        ("a,b\n", "no table of numbers"),
    ],
)
def test_what_is_doubtful_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path, text))


def test_totals_are_left_out_and_told(tmp_path):
    got = load(write(tmp_path, LABELLED + "Total,1,2,3\n"))
    np.testing.assert_array_equal(got.pixels, MATRIX.T)
    assert "left out line 5" in got.warnings[0]


@pytest.mark.parametrize(("axes", "rows", "columns"), [("XT", 0, 1), ("TX", 1, 0)])
def test_csv_in_csv_out(here, axes, rows, columns):
    data = planted(20, 16, 1)[0].round(4)
    lines = [["имя", *(f"s{k}" for k in range(16))]]
    lines += [[f"=g{k}", *(str(v).replace(".", ",") for v in row)] for k, row in enumerate(data)]
    with (here / "a.csv").open("w", encoding="cp1251", newline="") as file:
        csv.writer(file, delimiter=";").writerows(lines)
    flags = "--method=ialm", f"--axes={axes}", "--frames=1:", "--write=low_rank,sparse,mask"
    rpca("decompose", "a.csv", "--format=csv", "-o", "out", *flags)
    with (here / "out/low_rank.csv").open(encoding="cp1251", newline="") as file:
        head, *body = csv.reader(file, delimiter=";")
    assert head == ["имя", *lines[0][1 + columns :]]
    assert [line[0] for line in body] == [f"'=g{k}" for k in range(rows, 20)]
    written = np.array([[float(cell.replace(",", ".")) for cell in line[1:]] for line in body])
    result, turned = rpca_cli.load("out"), np.transpose if rows else np.asarray
    np.testing.assert_array_equal(turned(result.low_rank), written)
    np.testing.assert_allclose(written + turned(result.sparse), data[rows:, columns:], atol=1e-2)
    assert result.mask.dtype == bool and result.mask.any()
    assert not list((here / "out").glob("*.npy"))
    rpca("decompose", "a.csv", "-o", "array", *flags)
    np.testing.assert_allclose(np.load("array/low_rank.npy"), written, rtol=1e-6)
    np.testing.assert_allclose(rpca_cli.load("array").low_rank, result.low_rank, rtol=1e-6)
