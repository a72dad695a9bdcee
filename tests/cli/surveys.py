"""Small surveys that are ill-conditioned in the ways that real ones are."""
import numpy as np
import scipy.sparse as sp


def differences(rows, columns):
    def along(n):
        return sp.diags([-1.0, 1.0], [0, 1], (n - 1, n))
    return sp.vstack([sp.kron(along(rows), sp.eye(columns)),
                      sp.kron(sp.eye(rows), along(columns))]).tocsr()


def rays(n, count, seed=0):
    """Straight rays between stations in the middle of n x n cells: (A, b, differences)."""
    rng = np.random.default_rng(seed)
    ends = rng.uniform(0.15 * n, 0.85 * n, (2, count, 2))
    along = np.linspace(0, 1, 2 * n)[:, None, None]
    cells = (ends[0] + along * (ends[1] - ends[0])).astype(int) @ [n, 1]
    A = sp.csr_matrix((np.full(cells.size, 1 / len(cells)),
                       (np.tile(np.arange(count), len(cells)), cells.ravel())), (count, n * n))
    row, column = np.mgrid[:n, :n] / n
    model = np.sin(7 * row) * column + (np.hypot(row - 0.5, column - 0.4) < 0.2)
    return A, A @ model.ravel() + 0.02 * rng.standard_normal(count), differences(n, n)


def gravity(stations, depths, width, seed=0):
    """Stations on a line above a section of cells: (A, b, differences)."""
    depth, place = (np.mgrid[:depths, :width].reshape(2, -1) + [[1], [0.5]]) / width
    A = depth / (depth ** 2 + (np.linspace(0, 1, stations)[:, None] - place) ** 2) / width
    model = 1.0 * (np.hypot(depth - 0.2, place - 0.6) < 0.12)
    noise = 0.01 * np.random.default_rng(seed).standard_normal(stations)
    return A, A @ model + noise, differences(depths, width)
