"""HDF5 and MATLAB files as instruments and laboratories write them."""
from pathlib import Path

import h5py
import numpy as np
import pytest

DENSE = np.random.default_rng(0).normal(size=(7, 5))


@pytest.mark.parametrize("block", [1024, 65536])
def test_hdf5_after_a_user_block(abpg, block):
    with h5py.File("A.h5", "w", userblock_size=block) as file:
        file["A"] = DENSE
    Path("A.h5").write_bytes(b"1 2\n" * (block // 4) + Path("A.h5").read_bytes()[block:])
    assert np.array_equal(abpg.read("A.h5"), DENSE)
