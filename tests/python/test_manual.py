"""The manual's Python runs as it is written."""
import re

import pytest
from conftest import ROOT


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_blocks(python, page):
    blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    assert "<abpg.Result: converged" in python("-W", "error::UserWarning", "-c", "".join(blocks))


def test_seismic_example(python):
    pytest.importorskip("pylops")
    output = python(ROOT / "docs/examples/deconvolution.py")
    assert "converged" in output and float(output.split()[-1]) < 0.2
