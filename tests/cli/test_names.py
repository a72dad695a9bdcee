"""Where two files have names, columns and entries are paired by them."""
import csv
import os
from pathlib import Path

import numpy as np
import pytest
from conftest import close

NAMES = ["1stFloor", "NA", "% fat", "a|b"]
A = np.random.default_rng(0).normal(size=(12, 4))
X = np.array([1.5, -2, 4, 0.25])
ORDER = [2, 0, 3, 1]


def write(path, *rows, **dialect):
    with open(path, "w", encoding="utf-8", newline="") as file:
        csv.writer(file, **dialect).writerows(rows)
    return path


def listed(path, values, header=("", "x"), **dialect):
    """A name and a value a line, in another order than A's."""
    return write(path, header, *[(NAMES[k], values[k]) for k in ORDER], **dialect)


def predict(abpg, *words, ranks=1):
    done = abpg.run("apply", *words, "-o", "y.npy", ranks=ranks)
    return np.load("y.npy"), done.stderr


@pytest.fixture
def table(abpg):
    return ["-A", write("train.csv", [*NAMES, "y"], *np.c_[A, A @ X + 2]), "-target", "y"]


def test_a_fit_finds_its_columns_among_others(abpg, table):
    abpg.run("solve", *table, "-intercept", "-abpg_rtol", 1e-12, "-o", "fit.csv", "-report", "r")
    write("new.csv", [*(NAMES[k].upper() for k in ORDER), "note"],
          *[[*row[ORDER], "text"] for row in A])
    y, warnings = predict(abpg, "-A", "new.csv", "-x", "fit.csv", "-intercept", "r", ranks=3)
    close(y, A @ X + 2, 1e-6)
    assert warnings.count("\n") == 1 and "'note', and they are left out" in warnings


@pytest.mark.parametrize("make", [
    lambda: listed("x", X, ["term", "estimate"], delimiter=";"),
    lambda: listed("x", X, ["x"], delimiter=" ", quoting=csv.QUOTE_NONNUMERIC),
    lambda: write("x", [NAMES[k] for k in ORDER[::-1]], X[ORDER[::-1]]),
])
def test_coefficients_as_other_programs_list_them(abpg, table, make):
    close(predict(abpg, *table, "-x", make())[0], A @ X, 1e-14)


def test_a_wider_table_of_coefficients(abpg, table):
    write("x", ["", "error", "value"], *[(NAMES[k], 0.1, X[k]) for k in ORDER])
    y, warnings = predict(abpg, *table, "-x", "x", "-x_csv_drop", "error")
    close(y, A @ X, 1e-14)
    assert not warnings


def test_an_intercept_among_the_coefficients_is_added_once(abpg, table):
    write("x", ["", "x"], ["(Intercept)", 2], *zip(NAMES, X))
    close(predict(abpg, *table, "-x", "x")[0], A @ X + 2, 1e-14)
    close(predict(abpg, "-A", A, "-x", "x", "-intercept", 3)[0], A @ X + 3, 1e-14)


@pytest.mark.parametrize("output, more", [("fit.npy", []), ("fit.csv", ["-report", "run.json"])])
def test_a_forgotten_intercept_is_told(abpg, table, output, more):
    try:
        os.setxattr("train.csv", "user.probe", b"")
    except OSError:
        more = more or pytest.skip("the file system has no extended attributes")
    abpg.run("solve", *table, "-intercept", "-abpg_rtol", 1e-12, "-o", output, *more)
    for name in os.listxattr(output) if more else []:
        if name.startswith("user."):
            os.removexattr(output, name)
    y, warnings = predict(abpg, *table, "-x", output)
    close(y + float(warnings.split("-intercept ")[1].split(",")[0]), A @ X + 2, 1e-6)
    write(output, *X[:, None] * 2)
    assert not predict(abpg, *table, "-x", output)[1]


def test_names_that_differ_are_told(abpg, table):
    write("x", *zip([*NAMES[:3], "other"], X))
    abpg.refuses("apply", *table, "-x", "x", "-o", "y.npy", saying="no column 'other'")
    abpg.refuses("solve", *table, "-x0", "x", saying="no entry for the column 'a|b'")
    close(predict(abpg, *table, "-x", "x", "-csv_names", "ignore")[0], A @ X, 1e-14)
    y, warnings = predict(abpg, *table, "-x", write("x", *zip("pqrs", X)))
    close(y, A @ X, 1e-14)
    assert warnings.count("in their order") == 1


def test_every_vector_of_the_columns_goes_by_name(abpg, table):
    vectors = dict(x0=X / 8, truth=X, lower=X - [9, 1, 9, 0], upper=X + [0, 9, -1, 9],
                   penalty_factor=np.arange(4.), groups=np.array([1, 1, 2, 3]))
    files = {option: listed(option, values) for option, values in vectors.items()}
    files["groups"] = listed("groups", ["size", "Size", "diet", "7"], ["feature", "group"])
    runs = [abpg.solve(*table, l1=1, group=1, **given, ranks=3) for given in (vectors, files)]
    close(runs[1].x, runs[0].x, 1e-6)
    close(runs[1].trace["objective"][0], runs[0].trace["objective"][0], 1e-12)
    close(runs[1].report["accuracy"], runs[0].report["accuracy"], 1e-5)


def test_names_may_be_numbers(abpg):
    bands = np.array([400, 410, 420, 430])
    table = ["-A", write("A", bands, *A), "-A_csv_header", 1, "-x", "x"]
    for rows, option in [(zip(bands[ORDER], X[ORDER]), "-x_csv_labels"),
                         ([bands[ORDER], X[ORDER]], "-x_csv_header")]:
        write("x", *rows)
        close(predict(abpg, *table, option, 1)[0], A @ X, 1e-14)


def test_a_header_may_start_like_data(abpg):
    write("A", NAMES, *A)
    assert np.array_equal(abpg.read("A"), A)


def test_groups_and_folds_may_be_words(abpg):
    words = ["-A", A, "-b", A @ X + np.sin(np.arange(12)), "-group", "9,1"]
    wanted = abpg.solve(*words, groups=np.array([0, 0, 1, 2]), folds=np.arange(12) % 3)
    for groups, folds in [("group\nupper body\nupper body\n1\n2\n", "east\nwest\nnorth\n" * 4),
                          ("p,p,q,r\n", '"","x"\n' + "".join(f'"{k + 1}","Fold {k % 3}"\n'
                                                             for k in range(12)))]:
        Path("groups").write_text(groups)
        Path("folds").write_text(folds)
        got = abpg.solve(*words, groups="groups", folds="folds", ranks=2)
        close(*(np.array([point["cv_loss"] for point in run.report["path"]])
                for run in (got, wanted)), 1e-5)
        assert not any("groups" in text or "folds:" in text for text in got.report["warnings"])
    for groups, saying in [("group\np\np\nq\n", "3 entries"), ("p\nNA\nq\nq\n", "line 2")]:
        Path("groups").write_text(groups)
        abpg.refuses("solve", *words, "-groups", "groups", saying=saying)
