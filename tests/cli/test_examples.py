"""The manual's programs, and each release's own, exit with 0 and print the right answer."""
import re
import subprocess

import pytest
from conftest import BUILD, ROOT

ANSWERS = {
    "complex": ([], "2 tones, whose moduli sum to 7.00"),
    "conductivity": ([], r"converged: the peak is (0.9|1.0), after 1?\d forward solves"),
    "lasso": ([], "objective 0.05925: the duality gap"),
    "matrix_free": ([], r"the line is 2.00 \+ 3.00 t"),
    "tao_switch": (["-tao_type", "abpg"], "CONVERGED_G[AR]TOL: the least unknown is 0.6400"),
}
SOURCES = sorted([*ROOT.glob("docs/examples/*.c"), *ROOT.glob("tests/compat/*/*.c")])


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("source", SOURCES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_example(abpg, source, ranks):
    options, answer = ANSWERS[source.stem]
    program = BUILD / "tests" / f"{source.parent.name}_{source.stem}"
    done = subprocess.run(["mpirun", "-n", str(ranks), program, *options], capture_output=True,
                          text=True, stdin=subprocess.DEVNULL, timeout=120)
    assert done.returncode == 0 and re.search(answer, done.stdout), done.stdout + done.stderr
