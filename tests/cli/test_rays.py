"""The generated travel-time tomography."""
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from conftest import close
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve


def generate(abpg, *words, ranks=1):
    abpg.run("generate", "rays", *words, "-format", "mtx", "-o", ranks, ranks=ranks)
    return [scipy.io.mmread(f"{ranks}/{name}.mtx") for name in ("A", "roughness", "b", "truth")]


@pytest.mark.parametrize("cells, faces", [(1, 0), (1009, None), (8 * 10 * 12, 2584)])
def test_rays_cross_neighbouring_cells_of_one_mesh(abpg, cells, faces):
    A, D, b, truth = generate(abpg, "-n", cells, "-noise", 0, "-row_nonzeros", 7)
    A, D = A.tocsr(), D.tocsr()
    assert A.shape == (2 * cells, cells) and 0 < A.data.min() and A.data.max() <= np.sqrt(3)
    close(A @ truth, b, 1e-14)
    neighbours = D.T @ D
    assert not (D @ np.ones(cells)).any() and neighbours.diagonal().max() <= 6
    assert connected_components(neighbours)[0] == 1 and faces in (None, D.nnz / 2)
    for ray in A[::50]:
        crossed = neighbours[ray.indices][:, ray.indices]
        assert ray.nnz <= 7 and connected_components(crossed)[0] == 1


def test_any_ranks_make_the_same_files_and_a_run_of_cells_is_compact(abpg):
    _, D, _, _ = generate(abpg, "-n", 16384, "-m", 999)
    generate(abpg, "-n", 16384, "-m", 999, ranks=3)
    for path in Path("1").iterdir():
        assert path.read_bytes() == (Path("3") / path.name).read_bytes()
    # A cube of 8^3 cells has at most 6 faces of 8^2.
    faces = (D.T @ D).tocoo()
    assert np.bincount(faces.row[faces.row // 512 != faces.col // 512] // 512).max() <= 6 * 64


@pytest.mark.parametrize("words, weight", [([], 1), (["-smooth", 0.01], 0.01)])
def test_a_solve_has_the_roughness_as_its_prior(abpg, words, weight):
    A, D, b, _ = generate(abpg, "-n", 1000)
    best = spsolve(sp.csc_matrix(A.T @ A + weight * D.T @ D), A.T @ b)
    run = abpg.solve("-generate", "rays", "-n", 1000, *words, ranks=2, abpg_rtol=1e-12)
    close(run.x, best, 1e-4)


def test_rays_take_no_band(abpg):
    abpg.refuses("generate", "rays", "-band", 50, "-o", "rays", saying="take no -band")
