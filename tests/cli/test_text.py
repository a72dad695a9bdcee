"""Text as people save it: the same numbers, or a message that names the cause."""
from pathlib import Path

import numpy as np
import pytest

CLEAN = "1.5,-2.0,0.03\n4.0,5.25,6.0\n"
TABLE = np.array([[1.5, -2, 0.03], [4, 5.25, 6]])
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.mark.parametrize("content", [
    CLEAN.encode("utf-8-sig"), CLEAN.encode("utf-16"), CLEAN.encode("utf-16-be"),
    CLEAN.replace("\n", "\r\n"), CLEAN.replace("\n", "\r"), CLEAN.rstrip(), EUROPEAN,
    EUROPEAN.replace(";", "\t"), EUROPEAN.replace(";", " "), CLEAN.replace(",", "\t"),
    CLEAN.replace(",", "   "), CLEAN.replace(",", " , "), CLEAN.replace("\n", ",\n"),
    "a,b,c\n" + CLEAN, "Run 12 of the März series\n\nx1,x2,x3\n" + CLEAN, "sep=;\n" + EUROPEAN,
    '"weight\n(kg)","say ""a, b""",c\n' + CLEAN,
    "2026 results\n" + CLEAN, "# note\n" + CLEAN.replace("\n", "\n,,\n\n"),
    '"1,5","-2","0,03"\n"4","5,25","6"\n', "+15D-1 -2. 3E-2\n.4d+1 5.25 6\n",
    "%%MATRIXMARKET Matrix Array Real General\r\n%\r\n\r\n2 3\r\n1.5\n4\n-2\n5.25\n3D-2\n6\n",
    "\ufeff+1 1:1.5 2:-2 3:.03 # note\r\n\r\n-1 qid:4 1:4 2:5.25 3:6 \r\n",
], ids=lambda content: "")
def test_variants_read_alike(abpg, content):
    Path("table").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert np.array_equal(abpg.read("table:1"), TABLE)


@pytest.mark.parametrize("content, saying, options, expected", [
    ("1,5\n2,25\n", "-csv_decimal", ["-csv_decimal", "comma"], [[1.5], [2.25]]),
    ("1,5\n2,25\n", "-csv_decimal", ["-csv_decimal", "point"], [[1, 5], [2, 25]]),
    ("1,234\t2,500\n", "thousands", ["-csv_decimal", "comma"], [[1.234, 2.5]]),
    ('a,b\n"2,590",766\n410,"1,200"\n', "thousands", ["-csv_decimal", "point"],
     [[2590, 766], [410, 1200]]),
    ("a b\n2,590 1\n766 2\n", "thousands", ["-csv_decimal", "point"], [[2590, 1], [766, 2]]),
    ("2.590;1\n766;2\n", "thousands", ["-csv_decimal", "comma"], [[2590, 1], [766, 2]]),
    ("766\t1\n1.200\t2\n", "thousands", ["-csv_decimal", "comma"], [[766, 1], [1200, 2]]),
    ("25%,75%\n1.5,2\n", "-csv_header", ["-csv_header", 1], [[1.5, 2]]),
    ("0,1\n0.5,1.5\n", "-csv_header", ["-csv_header", 1], [[0.5, 1.5]]),
    ("x,2.5,3\n1,2,3.5\n", "-csv_header", ["-csv_header", 1], [[1, 2, 3.5]]),
    (",0,1\n0,0.5,2\n", "-csv_labels", ["-csv_header", 1, "-csv_labels", 1], [[0.5, 2]]),
    (",v\n0,0.5\n1,2\n", "-csv_labels", ["-csv_header", 1, "-csv_labels", 1], [[0.5], [2]]),
])
def test_the_message_names_the_option_that_settles_it(abpg, content, saying, options, expected):
    Path("table").write_text(content)
    abpg.refuses("convert", "table", "y.npy", saying=saying)
    assert np.array_equal(abpg.read("table", *options), expected)


@pytest.mark.parametrize("content, expected", [
    ("\u22121.5,2%\n5.5016111-118,1e\u22123\n7 %,\u20132\n",
     [[-1.5, 0.02], [5.5016111e-118, 1e-3], [0.07, -2]]),
    ('"$1,234.50",(2.5),30°\n"2,590",-€3,"12,34,567"\n',
     [[1234.5, -2.5, 30], [2590, -3, 1234567]]),
    ("1,5 €;1.200;2\u00a0500,25\n", [[1.5, 1200, 2500.25]]),
    ("1 234\t1'500.5\n766\t2\n", [[1234, 1500.5], [766, 2]]),
    ("1.125,2\n12,3.375-\n", [[1.125, 2], [12, -3.375]]),
], ids=lambda value: "")
def test_numbers_as_spreadsheets_show_them(abpg, content, expected):
    Path("table").write_text(content, "utf-8")
    assert not abpg.run("convert", "table", "y.npy").stderr
    assert np.array_equal(np.load("y.npy"), expected)


def test_only_the_numbers_tell_the_decimal_mark(abpg):
    Path("table").write_text("day;a;b\n1.2.26;1,250;2,500\n2.2.26;3,750;1,125\n")
    done = abpg.run("convert", "table", "y.npy", "-csv_drop", "day", ranks=3)
    assert done.stderr.count("may mark thousands") == 1
    assert np.array_equal(np.load("y.npy"), [[1.25, 2.5], [3.75, 1.125]])
    Path("b").write_text("1,234.50\n2,000.25\n")
    assert np.allclose(abpg.solve(A=np.eye(2), b="b").x, [1234.5, 2000.25])


@pytest.mark.parametrize("content, saying", [
    ("1.5,2,3\n4,,6\n", "line 2: column 2 is empty"), ("1.5,2,3\n4,5\n", "line 2: the row is rag"),
    ("1.5\n2\n3\n#N/A\n", "line 4"), ("NA\n2\n", "line 1"), ("1.5,2\n3,4\n5,6+1j\n", "complex"),
    ("1.5;2\n3;4,5\n", "line 2"), ("a\nb\n", "no line"),
    ("<0.5\n2\n", "line 1"), ("a,b\nabout 1,2\n3,4\n", "'about 1'"),
    ("signal\nabout 1.5\n2\n", "line 2"), ("signal\n\uff11\n2\n", "line 2"),
    ("1 1:2 1:3\n", "repeated"), ("1 1:2\n1 2:x\n", "line 2"), ("1.5\n2\ntotal\n", "line 3"),
])
def test_faults_have_a_position(abpg, content, saying):
    Path("table").write_text(content)
    abpg.refuses("convert", "table:1", "y.npy", saying=saying, ranks=2)


@pytest.mark.parametrize("content", ["1.5\n2\n3.25\n4\n", "1.5,2,3.25,4\n", "1.5 2\n3.25 4\n",
                                     "b\n1,5\n2\n3,25\n4\n", "1,5\n2,0\n3,25\n4,0\n"])
def test_a_vector_is_a_row_a_column_or_an_image(abpg, content):
    Path("b").write_text(content)
    assert np.allclose(abpg.solve(A=np.eye(4), b="b", ranks=3).x, [1.5, 2, 3.25, 4])


def test_an_option_may_apply_to_one_input(abpg):
    Path("A").write_text("400,410\n1,0\n0,1\n1,1\n")
    Path("b").write_text("2\n3\n50\n")
    Path("w").write_text("7 1\n8 1\n9 0\n")
    abpg.refuses("solve", "-A", "A", "-b", "b", saying="-A_csv_header 1")
    for options in [dict(A_csv_header=1), dict(csv_header=0, A_csv_header=1)]:
        got = abpg.solve(A="A", b="b", weights="w", weights_csv_labels=1, **options, ranks=2)
        assert np.allclose(got.x, [2, 3]) and got.report["options"]["A_csv_header"] == 1
    abpg.refuses("solve", "-A", "A", "-b", "b", "-x0_csv_header", 1, saying="needs -x0")


def test_a_time_stamp_is_not_libsvm(abpg):
    Path("log").write_text("2026-01-31 12:00,1.5,2\n2026-01-31 12:05,3,4\n")
    assert np.array_equal(abpg.read("log", "-csv_labels", 1), [[1.5, 2], [3, 4]])


@pytest.mark.parametrize("base, expected", [([], [7, 6]), (["-libsvm_base", 0], [10, 8])])
def test_libsvm_need_not_show_the_last_feature(abpg, base, expected):
    Path("new").write_text("1 1:1 3:2\n-1 2:1 4:1\n")
    done = abpg.run("apply", "-A", "new", "-x", np.arange(1., 7), *base, "-o", "y.npy", ranks=2)
    assert np.array_equal(np.load("y.npy"), expected)
    assert ("count from 1" in done.stderr) == (not base)


@pytest.mark.parametrize("content, saying", [
    ("angle\nabout 5\n10\n", "line 2 ends in a number"), ("a,b\n#1,2\n3,4\n", "line 2 starts like"),
    ("a,b\n2,590,5,180\n1,200,2,400\n", "thousands"),
])
def test_a_doubtful_line_at_the_top_is_named(abpg, content, saying):
    Path("table").write_text(content)
    assert saying in abpg.run("convert", "table", "y.npy").stderr
