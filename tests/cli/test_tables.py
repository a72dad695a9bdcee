"""Tables from R, pandas and spreadsheets: names, labels, a target, and missing values."""
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import BUILD, close

A = np.array([[1.5, 2], [3, -1], [0.5, 4]])
B = A @ [2, -3]


def write(content, name="table"):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def rows(header, pattern, labels=("no", "yes", "no")):
    return header + "".join(pattern.format(k=k + 1, u=u, v=v, b=b, w=w) + "\n"
                            for k, ((u, v), b, w) in enumerate(zip(A, B, labels)))


@pytest.mark.parametrize("content, options", [
    (rows('"u" "v"\n', '"{k}" {u} {v}'), []), (rows('"u","v"\n', '"Fiat {k}",{u},{v}'), []),
    (rows("u v\n", "{k} {u} {v}"), ["-csv_labels", 1]), (rows("title\n", "{u},{v}"), []),
    (rows("u,v,,\n", "{u},{v},,"), []), (rows("Na;Mg;note\n", "{u};{v};"), []),
    (rows("name,u,v\n", "s{k},{u},{v}"), ["-csv_labels", 1]),
    (rows("# made in 2026\nname,u,v\n", "#{k},{u},{v}"), ["-csv_drop", "name"]),
    (rows("name,u,v\n", '"\ns{k}",{u},{v}'), ["-csv_labels", 1]),
    (rows("u\tward\tv\n", "{u}\troom {k} b, left\t{v}"), ["-csv_drop", "ward"]),
])
def test_what_is_no_data_is_left_out(abpg, content, options):
    assert np.array_equal(abpg.read(write(content), *options), A)


@pytest.mark.parametrize("content, options", [
    (rows("u,y,v\n", "{u},{b},{v}"), ["y"]), (rows("", "{u},{b},{v}"), [2]),
    (rows("y of 2026\nu v y\n", "{u} {v} {b}"), ["y"]), (rows("# u v y\n", "{u} {v} {b}"), ["y"]),
    (rows("u,v,-log10(p)\n", "{u},{v},{b}"), ["-log10(p)"]),
    (rows("U,V,Y\n", "{u},{v},{b}"), ["y"]), (rows("Y,v,y\n", "{u},{v},{b}"), ["y"]),
    (rows("400,410,y\n", "{u},{v},{b}"), ["y"]), (rows(",y,u,v\n", "{k},{b},{u},{v}"), ["y"]),
    (rows("3,1,2\n", "{b},{u},{v}"), [3, "-A_csv_header", 1]),
    (rows("u y v\n", "{k} {u} {b} {v}"), ["y"]), (rows("u,v,y\nm,s,kg\n", "{u},{v},{b}"), ["y"]),
    (rows('id,"u, m",v,"a ""y"""\r\n', '"Ng, Dr. {k}",{u},{v},{b}\r').encode("utf-8-sig"),
     ['a "y"', "-csv_labels", 1]),
    (rows("u;v;Größe\n", "{u};{v};{b}").replace(".", ",").encode("cp1252"), ["Größe"]),
    (rows("u\tv\tλ🙂\n", "{u}\t{v}\t{b}").encode("utf-16"), ["λ🙂"]),
], ids=lambda value: "")
def test_a_target_is_b(abpg, content, options):
    got = abpg.solve("-A", write(content), "-target", *options, abpg_rtol=1e-12)
    close(got.x, np.array([2, -3]), 1e-8)
    assert got.report["options"]["target"] == str(options[0]) and got.report["rows"] == 3


@pytest.mark.parametrize("content, words, labels", [
    (rows("u,v,ill\n", "{u},{v},{w}"), ["-target", "ill"], ["no", "yes"]),
    (rows("", "{w},{u},{v}", ["benign", "Malign", "benign"]), ["-target", 1], ["benign", "Malign"]),
    (rows("u,v,spam\n", "{u},{v},{w}", ["ham", "spam", "ham"]), ["-target", "spam"],
     ["ham", "spam"]),
    ("state\nnot ill\nvery ill\nnot ill\n", [], ["not ill", "very ill"]),
    (rows("u,v,y\n", "{u},{v},{w}", ["no", "yes", "NO"]), ["-target", "y"], ["no", "yes"]),
    ("\u00c9t\u00e9\n\u00f6de\ne\u0301te\u0301\n", [], ["\u00c9t\u00e9", "\u00f6de"]),
    ("Ill\nill\nwell\nill\n", [], ["ill", "well"]),
    ("A\na\nA\n", [], ["A", "a"]), ("1a\n2b\n1a\n", [], ["1a", "2b"]),
    (rows('"x"\n', '"{k}" "{w}"'), [], ["no", "yes"]), ("ill\nFalse\nTRUE\nfalse\n", [], None),
])
def test_two_words_are_0_and_1(abpg, content, words, labels):
    files = ["-A", write(content), *words] if words else ["-A", A, "-b", write(content)]
    got = abpg.solve(*files, abpg_rtol=1e-12, ranks=2)
    close(got.x, np.linalg.lstsq(A, [0, 1, 0], rcond=None)[0], 1e-6)
    assert got.report["labels"] == labels
    assert not labels or "'{}' is 0 and '{}' is 1".format(*labels) in got.output


@pytest.mark.parametrize("content, words, saying", [
    (rows("u v\n", "{k} {u} {v}"), ["-b", B], "-csv_labels 1"),
    (rows("id,400,410\n", "s{k},{u},{v}"), ["-b", B, "-csv_labels", 1], "-csv_header 1"),
    (rows("u,v,y\n", "{u},{v},{w}", "abc"), ["-target", "y"], ["line 4", "third word"]),
    (rows("u,v,y\n", "{u},{v},{w}", "aaa"), ["-target", "y"], "only the word 'a'"),
    (rows("u,v,y\n", "{u},{v},{w}", "1a2"), ["-target", "y"], ["line 3", "'a' is not"]),
    (rows("u,v,y\n", "{u},{v},{b}"), ["-target", "z"], "'u', 'v', 'y'"),
    (rows("u,y,y\n", "{u},{v},{b}"), ["-target", "y"], "both named"),
    (rows("u,v,y\n", "{u},{v},{b}"), ["-target", "y", "-b", B], "-b"),
    (rows("u,v,y\n", "{u},{w},{b}"), ["-target", "y"], ["column 2 (v)", "0 and 1", "-csv_drop"]),
    (rows("SampleId,v,y\n", "{k},{v},{b}"), ["-target", "y"], "-csv_labels 1"),
    (rows('"u" "y"\n', '"{k}" {u} {b}'), ["-target", 2], "column's name"),
    ("u,y\n1.5,2\n2,3\nNA,4\n", ["-target", "y", "-weights", 1], ["row 3", "missing"]),
    ("u,y\n1.5,2\n2,3\nNA,4\n", ["-target", "y"], ["line 4", "-weights"]),
    ("1.5,\n2,3\n4,5\n", ["-b", B], "line 1: column 2 is empty"),
    ("1 1:2\n", ["-target", 1], "LIBSVM"),
])
def test_refusals_name_the_cause(abpg, content, words, saying):
    abpg.refuses("solve", "-A", write(content), *words, saying=saying)


@pytest.mark.parametrize("delimiter, ranks", [(",", 3), (" ", 1)])
def test_a_label_may_start_like_a_comment(abpg, delimiter, ranks):
    labels = ["#1", *(f"s{k}" for k in range(30)), "%CV", "#FF0000"]
    lines = ["name u v", *(f"{label} {k} 0.5" for k, label in enumerate(labels)), "# checked 2"]
    write("\n".join(lines[:-1]).replace(" ", delimiter) + "\n" + lines[-1])
    done = abpg.run("convert", "table", "y.npy", "-csv_drop", "name", ranks=ranks)
    assert np.array_equal(np.load("y.npy")[:, 0], np.arange(33))
    assert "line 2 " in done.stderr and "read as a row, as are 2 more" in done.stderr


def test_a_row_that_is_commented_out_is_named(abpg):
    write("u,v\n" + "1.5,2\n" * 30 + "# 3,4\n# a note, too\n5,6\n")
    done = abpg.run("convert", "table", "y.npy", ranks=2)
    assert "line 32 " in done.stderr and "left out;" in done.stderr
    assert np.load("y.npy").shape == (31, 2)
    assert not abpg.run("convert", "table", "y.npy", "-csv_comments", "yes").stderr


@pytest.mark.parametrize("pattern", ["{u},{v},", "{u},{v}", "{u},{v},{w}"])
def test_a_prediction_needs_no_values_of_the_target(abpg, pattern):
    write(rows("u,v,y\n", pattern, ["?", "late", ""]))
    abpg.run("apply", "-A", "table", "-target", "y", "-x", np.array([2., -3]), "-o", "y.npy")
    assert np.array_equal(np.load("y.npy"), B)


def test_angles_may_have_empty_lines(abpg):
    write("0\n30\n\n60\n90\n")
    for name, angles in [("text.npy", "table"), ("array.npy", np.arange(4) * 30.)]:
        abpg.run("apply", "-angles", angles, "-x", np.eye(4), "-o", name)
    assert np.array_equal(np.load("text.npy"), np.load("array.npy"))


def test_true_and_false_are_numbers_anywhere(abpg):
    assert np.array_equal(abpg.read(write("p,q\nTrue,2.5\nFALSE,true\n")), [[1, 2.5], [0, 1]])


@pytest.mark.parametrize("content, line", [
    ("signal\n1\n2\n\n4\n", 4), ('b\n""\n2\n3\n4\n', 2), ("1\nNaN\n3\n4\n", 2),
    ("#N/A\n2\n3\n4\n", 1), ("1.0,\n3,4\n", 1), ("no\nNA\nyes\nno\n", 2),
])
def test_a_missing_value_is_named_or_left_to_the_weights(abpg, content, line):
    words = ["solve", "-A", np.eye(4), "-b", write(content)]
    abpg.refuses(*words, saying=[f"line {line}", "-weights"], ranks=2)
    entry = 2 if "," in content else line - content.startswith(("signal", "b"))
    abpg.refuses(*words, "-weights", np.ones(4), saying=f"entry {entry}", ranks=2)


@pytest.mark.parametrize("content", ["1\r\r\n2\r\r\n3\r\r\n", "b\n\n1\n# note\n2\n3\n\n\n"])
def test_spacing_is_no_missing_value(abpg, content):
    assert np.array_equal(abpg.read(write(content)), [[1], [2], [3]])


CLIENT = """
import ctypes as c, sys
library = c.CDLL(sys.argv[1], c.RTLD_GLOBAL)
file, A, b = c.c_void_p(), c.c_void_p(), c.c_void_p()
names, words = c.POINTER(c.c_char_p)(), (c.c_char_p * 2)()
assert not library.PetscInitializeNoArguments()
world = c.c_void_p.in_dll(library, "PETSC_COMM_WORLD")
assert not library.PetscOptionsSetValue(None, b"-csv_header", b"1")
assert not library.AbpgConvert(world, b"plain", b"released.npy")
assert not library.AbpgFileCreate(world, b"plain", c.byref(file))
assert not library.AbpgFileConvert(file, b"handle.npy")
assert not library.AbpgFileGetColumnNames(file, c.byref(names)) and not names
assert not library.AbpgFileDestroy(c.byref(file)) and not file
assert not library.AbpgFileCreate(world, b"table", c.byref(file))
for option in [(b"target", b"y"), (b"csv_labels", b"1"), (b"missing", b"keep")]:
    assert not library.AbpgFileSetOption(file, *option)
assert not library.AbpgFileLoadMatrix(file, c.byref(A))
assert not library.AbpgFileGetColumnNames(file, c.byref(names))
assert not library.AbpgFileLoadVector(file, 4, c.byref(b), None)
assert not library.AbpgFileGetLabelWords(file, words)
print(ascii([text and text.decode() for text in names[:3] + words[:]]))
assert not library.PetscFinalize()
"""


@pytest.mark.skipif(b"libasan" in (BUILD / "libabpg.so").read_bytes(),
                    reason="Python cannot load a sanitized library")
def test_the_handle_gives_names_and_only_the_released_calls_read_the_database(abpg):
    write("1.5\n2\n", "plain")
    write(rows('id,"µ, ""m""",y,v,\n', "{k},{u},{w},{v},", ["sí", "NA", "no"]).encode("cp1252"))
    done = subprocess.run([sys.executable, "-c", CLIENT, BUILD / "libabpg.so"], text=True,
                          capture_output=True, timeout=60)
    assert done.stdout == ascii(['µ, "m"', "v", None, "no", "sí"]) + "\n", done.stderr
    assert np.load("released.npy").size == 1 and np.load("handle.npy").size == 2
