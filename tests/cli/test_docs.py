"""The manual's commands run, its links hold, and it names every option."""
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from conftest import BUILD, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.S | re.M)


def shell(script):
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, timeout=600,
                          stdin=subprocess.DEVNULL,
                          env=dict(os.environ, PATH=f"{BUILD}:{os.environ['PATH']}",
                                   ABPG=BUILD / "abpg", PYTHON=sys.executable))
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("page", filter(blocks, PAGES), ids=lambda page: page.stem)
def test_commands_run(abpg, page):
    (abpg.folder / "jobs").symlink_to(ROOT / "jobs")
    shell("".join(blocks(page)))


def test_links_hold():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_every_option_and_report_field_is_documented(abpg):
    manual = (ROOT / "docs/command-line.md").read_text()
    source = "".join(path.read_text() for path in (ROOT / "src/cli").rglob("*.[ch]"))
    report = abpg.solve(generate="lp", l1=0.1).report
    options = set(re.findall(r'"-([A-Za-z]\w*)(?<!_)"', source)) | set(report["options"])
    assert len(options) > 50
    assert not [name for name in options if not re.search(f"`-(abpg_)?{name}[ `]", manual)]
    assert not [field for field in report if f"`{field}`" not in manual]


def test_a_file_name_is_no_command_for_the_plotter(abpg):
    name = "< touch owned `touch owned` '\".csv"
    abpg.run("solve", "-generate", "lp", "-l1", 0.1, "-trace", name)
    subprocess.run([ROOT / "jobs/plot.sh", "trace", "| touch owned.png", name], check=True)
    assert (abpg.folder / "| touch owned.png").read_bytes().startswith(b"\x89PNG")
    assert not list(abpg.folder.glob("owned*"))


@pytest.mark.parametrize("column", ["iteration", "seconds", "objective", "accuracy"])
def test_the_trace_picture_depends_on(abpg, column):
    trace, pictures = abpg.solve(generate="lp", l1=0.1).trace, []
    for factor in (1, 3):
        trace[column] *= factor
        np.savetxt("t.csv", trace, delimiter=",", header=",".join(trace.dtype.names), comments="")
        subprocess.run([ROOT / "jobs/plot.sh", "trace", "t.png", "t.csv"], check=True)
        pictures.append((abpg.folder / "t.png").read_bytes())
    assert pictures[0] != pictures[1]
