"""The call, its keywords and its result."""
import doctest
import json
import os
import pickle
import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import abpg
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import BUILD, ROOT, close, ridge
from scipy.sparse.linalg import LinearOperator, aslinearoperator

TIGHT = {"rtol": 1e-13}
D = np.diff(np.eye(12), axis=0)


def duplicated(A):
    rows, columns = np.nonzero(A)
    return sp.csr_matrix((np.repeat(A[rows, columns] / 2, 2), np.repeat(columns, 2),
                          np.r_[0, np.cumsum(2 * (A != 0).sum(1))]), A.shape)


KINDS = [np.asarray, np.asfortranarray, np.ndarray.tolist, lambda A: A.repeat(2, 1)[:, ::2],
         lambda A: A.astype(A.dtype.newbyteorder()), sp.csr_matrix, sp.coo_array, sp.lil_matrix,
         duplicated, aslinearoperator]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_kinds_of_operator(system, kind, imaginary):
    A, b = system[0] + imaginary * system[0][::-1], system[1] + imaginary
    result = abpg.solve(kind(A), b, smooth=2, smooth_operator=kind(D), **TIGHT)
    assert result.converged
    close(result.x, ridge(A, b, 2, D))


@pytest.mark.parametrize("dtype", ["f4", "f2", "i1", "u8", "?", "g", "c8", "O"])
def test_types_of_entries(system, dtype):
    A, b = (system[0] > 0).astype(float), system[1]
    close(abpg.solve(A.astype(dtype), b, l2=1, **TIGHT).x, ridge(A, b, 1))


def test_complex_data_with_a_real_matrix_or_a_real_x(system):
    A, b = system[0], system[1] + 1j * system[1][::-1]
    close(abpg.solve(A, b, l2=1, **TIGHT).x, ridge(A, b, 1))
    C = A + 1j * A[::-1]
    close(abpg.solve(C, b, l2=1, real=True, **TIGHT).x,
          ridge(np.r_[C.real, C.imag], np.r_[b.real, b.imag], 1))


def test_the_same_as_the_program(system, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    A, b = system
    arrays = {"A": A, "b": b, "sigma": 1 + b ** 2, "e_operator": D, "upper": A[0] ** 2}
    words = {"terms": "e:huber", "e": "3,1,0.3", "e_delta": "0.1", "lower": "-0.1", "cv": "4"}
    for name, array in arrays.items():
        np.save(name, array)
    files = {name: f"{name}.npy" for name in arrays}
    subprocess.run([BUILD / "abpg", "solve", "-quiet", "-o", "x.npy", "-intercept",
                    *(word for name, value in (files | words).items()
                      for word in (f"-{name}", value))], check=True)
    with pytest.warns(abpg.SolverWarning, match="end|largest"):
        result = abpg.solve(**arrays, terms={"e": "huber"}, e=[3, 1, 0.3], e_delta=0.1, lower=-0.1,
                            cv=4, intercept=True, o="y.npy", report="y.json")
        close(abpg.solve(**files, **words, intercept=True).x, result.x, 1e-9)
    close(result.x, abpg.load("x.npy"), 1e-9)
    close(result.x, np.load("y.npy"), 0)
    assert json.loads((tmp_path / "y.json").read_text()) == result.report


def test_path(system):
    A, b = system
    result = abpg.solve(A, b, l2=np.array([100, 10, 1]), path_solutions=True, **TIGHT)
    close(result.path_solutions, np.array([ridge(A, b, weight) for weight in (100, 10, 1)]))
    assert [point["weight"] for point in result.path] == [100, 10, 1] and result.weight == 1
    assert re.fullmatch(r"<abpg.Result: converged after \d+ iterations, x of shape \(12,\), .*"
                        r"weight 1, .*with path_solutions>", repr(result))
    close(pickle.loads(pickle.dumps(result)).x, result.x, 0)


def test_errors_and_resolution(system):
    A, b = system
    result = abpg.solve(A, b, sigma=1, l2=20, samples=400, std=True, resolution=True,
                        keep_samples=True, pattern=D[3], **TIGHT)
    covariance = np.linalg.inv(A.T @ A + 20 * np.eye(12))
    assert result.samples.shape == (400, 12)
    close(result.std, np.sqrt(np.diag(covariance)), 0.15)
    close(result.resolution, np.diag(covariance @ A.T @ A), 0.1)
    close(result.recovered, covariance @ A.T @ A @ D[3], 1e-2)
    assert abpg.solve(A, b, sigma=1, samples=5).std.shape == (12,)


def test_batch(system, capsys):
    A, b = system[0] - system[0].mean(0), system[0].T[:5] ** 2
    result = abpg.solve(A, b, batch=True, smooth=1, smooth_operator=aslinearoperator(D),
                        intercept=True, progress=True, **TIGHT)
    close(result.x, ridge(A, b.T, 1, D).T)
    close(result.intercept, b.mean(1))
    assert " s" in capsys.readouterr().err


def test_shapes_and_words(system):
    A, b = system
    image = abpg.solve(A, b, tv=1, shape=(3, 4))
    close(abpg.solve(A, b, tv=1, x0=np.zeros((3, 4))).x, image.x, 1e-2)
    close(abpg.solve(A, b, group=4, groups=list("aabbbccccddd")).x,
          abpg.solve(A, b, group=4, groups=[0, 0, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3]).x)
    assert abpg.solve(A, b, type="abpg", lambda_=0.01).report["options"]["lambda"] == 0.01


def test_a_solver_keeps_its_set_up():
    A = sp.random(900, 600, 0.01, "csr", random_state=0)
    K, b = sp.diags([-1., 1.], [0, 1], (599, 600)), np.sin(np.arange(900))
    options = {"smooth_operator": K, "metric": "prior", "metric_pc_type": "cholesky", **TIGHT}
    with abpg.Solver(aslinearoperator(A), b, smooth=50, **options) as solver:
        first, again = solver.solve(), solver.solve(2 * b)
        close(again.x, 2 * first.x)
        fresh = abpg.solve(aslinearoperator(A), 2 * b, smooth=50, **options)
        assert again.report["products"] < fresh.report["products"]
        close(solver.solve(b, smooth=5).x, ridge(A.toarray(), b, 5, K.toarray()))
        assert solver.solve(warm_start=True, rtol=1e-6).report["iterations"] <= 1
        assert solver.solve(lower=0).x.min() == 0 and solver.solve(lower=None).x.min() < 0
    with pytest.raises(ValueError, match="closed"):
        solver.solve()


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_matrix, aslinearoperator])
def test_nonlinear_model(system, kind):
    A, truth = system[0], np.linspace(-1, 1, 12)
    with abpg.Solver(lambda x: A @ np.exp(x), A @ np.exp(truth), x0=np.zeros(12),
                     jacobian=lambda x: kind(A * np.exp(x)), check_jacobian=True) as solver:
        close(solver.solve().x, truth, 1e-3)
        close(solver.solve(A @ np.exp(-truth)).x, -truth, 1e-3)


@pytest.mark.parametrize("error, saying, change", [
    (TypeError, "did you mean 'smooth'", {"smoth": 1}),
    (TypeError, "communicator", {"comm": 3}),
    (ValueError, "^l1 must be", {"l1": -1}),
    (ValueError, "rtol takes numbers", {"rtol": object()}),
    (ValueError, "needs the weight smooth", {"smooth_operator": D}),
    (ValueError, "series|path", {"l1": 1, "cv": 5}),
    (ValueError, "40 entries", {"b": np.ones(39)}),
    (ValueError, "40 entries", {"sigma": np.ones(3)}),
    (ValueError, "NaN|nan", {"b": np.full(40, np.nan)}),
    (ValueError, "NaN|nan", {"A": np.full((40, 2), np.nan)}),
    (ValueError, "2 dimensions", {"A": np.ones(40)}),
    (ValueError, "one row", {"A": np.ones((40, 0))}),
    (ValueError, "hold numbers", {"A": [["a"]]}),
    (ValueError, "masked", {"b": np.ma.masked_less(np.arange(40), 3)}),
    (ValueError, "12 entries", {"shape": (5, 5)}),
    (ValueError, "positive integers", {"shape": (-3, -4)}),
    (ValueError, "transposed", {"shape": (3, 4), "lower": np.zeros((4, 3))}),
    (ValueError, "null", {"loss": "ls\0"}),
    (ValueError, "jacobian", {"A": np.exp}),
    (ValueError, "missing.npy", {"A": "missing.npy"}),
    (ValueError, "returned 2 entries", {"A": np.diff, "x0": [0, 1, 2], "jacobian": np.diag}),
])
def test_bad_input(system, error, saying, change):
    with pytest.raises(error, match=saying):
        abpg.solve(**{"A": system[0], "b": system[1], **change})
    assert abpg.solve(*system).converged


@pytest.mark.parametrize("calls", [0, 3, 25])
def test_an_operators_exception_comes_through(system, calls):
    A, mine, count = system[0], KeyError("mine"), iter(range(10 ** 6))

    def product(x):
        if next(count) >= calls:
            raise mine
        return A @ x
    with pytest.raises(KeyError) as caught:
        abpg.solve(LinearOperator(A.shape, product, A.T.dot, dtype=float), system[1], samples=50)
    assert caught.value is mine and next(count) == calls + 1


def test_callback_and_warning(system):
    seen = []
    result = abpg.solve(*system, callback=lambda it: seen.append(it) or it.iteration == 2)
    assert result.report["status"] == "interrupted" and len(seen) <= 4
    close(seen[2].objective, 0.5 * np.sum((system[0] @ seen[2].x - system[1]) ** 2))
    with pytest.warns(abpg.ConvergenceWarning, match="iteration limit") as caught:
        assert not abpg.solve(*system, max_it=1).converged
    assert caught[0].filename == __file__


def test_ctrl_c_from_a_thread_that_runs_beside_the_solve(system, tmp_path):
    def interrupt():
        while not (tmp_path / "trace.csv").exists():
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)
    threading.Thread(target=interrupt, daemon=True).start()
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        abpg.solve(*system, l2=1, samples=10 ** 9, trace=tmp_path / "trace.csv")
    signal.signal(signal.SIGINT, before)
    assert abpg.solve(*system).converged


def test_threads(system):
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda l2: abpg.solve(*system, l2=l2, **TIGHT).x, range(1, 10)))
    close(np.array(found), np.array([ridge(*system, l2) for l2 in range(1, 10)]))


def test_docstrings_and_version():
    for module in abpg, abpg._solver, abpg.operators:
        failed, tried = doctest.testmod(module)
        assert tried and not failed
    assert f'version = "{abpg.__version__}"' in (ROOT / "src/python/pyproject.toml").read_text()
