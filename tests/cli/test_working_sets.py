"""Wide tables with correlated columns take few passes, and meet the conditions of optimality."""
import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp
from oracle import Problem
from scipy.optimize import minimize


def table(m, n, density):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(m, 6)) @ rng.normal(size=(6, n)) + 0.3 * rng.normal(size=(m, n))
    A *= rng.random((m, n)) < density
    A[:, 1] = A[:, 0]
    return A, A[:, :30] @ rng.normal(size=30) + rng.normal(size=m)


@pytest.mark.parametrize("density, ranks, model", [
    (1, 1, dict(l1=1)), (1, 3, dict(l1=1, l2=0.5, intercept=True)),
    (0.2, 3, dict(l1=1, intercept=True)), (0.2, 1, dict(l1=0.3, loss="logistic", lower=-0.2)),
])
def test_a_wide_table(abpg, density, ranks, model):
    A, b = table(90, 2500, density)
    problem = Problem(A, 1.0 * (b > 0) if "loss" in model else b, **model)
    got = abpg.solve(**dict(problem.options(), A=A if density == 1 else sp.coo_matrix(A)),
                     abpg_rtol=1e-9, ranks=ranks)
    problem.model["background"] = got.report["intercept"] or 0
    step = problem.prox(got.x - problem.smooth(got.x)[1], 1) - got.x
    assert abs(step).max() < 1e-6 and got.report["passes"] < 50
    assert np.all(np.diff(got.trace["objective"]) <= 1e-13 * got.report["objective"])


@pytest.mark.parametrize("ranks, bounds", [(1, {}), (2, dict(lower=-1, upper=1))])
def test_hundreds_of_nonzeros_among_alike_neighbours(abpg, ranks, bounds):
    rng = np.random.default_rng(5)
    A = scipy.signal.lfilter([1], [1, -0.95], rng.normal(size=(700, 3000)))
    b = A @ (rng.normal(size=3000) * (rng.random(3000) < 0.05)) + 20 * rng.normal(size=700)
    problem = Problem(A, b, l1=0.01 * abs(A.T @ b).max(), **bounds)
    got = abpg.solve(**problem.options(), abpg_rtol=1e-9, ranks=ranks)
    step = problem.prox(got.x - problem.smooth(got.x)[1], 1) - got.x
    assert abs(step).max() < 1e-5 and got.report["nonzeros"] > 300
    assert got.report["iterations"] < 12


def test_a_path_takes_about_one_step_a_weight(abpg):
    A, b = table(60, 800, 1)
    got = abpg.solve(A=A, b=b, l1="auto", path_solutions="all.npy")
    assert sum(record["iterations"] for record in got.report["path"]) < 130
    for record, x in zip(got.report["path"], np.load("all.npy")):
        assert abs(A.T @ (A @ x - b)).max() <= record["weight"] * (1 + 1e-5)


@pytest.mark.parametrize("density, ranks", [(1, 1), (1, 3), (0.2, 1), (0.2, 3)])
def test_so_does_a_logistic_path_with_an_intercept(abpg, density, ranks):
    A, b = table(150, 800, density)
    got = abpg.solve(A=A if density == 1 else sp.coo_matrix(A), b=1.0 * (b > 0), loss="logistic",
                     intercept=True, l1="auto:0.1:50", path_solutions="all.npy", ranks=ranks)
    assert sum(record["iterations"] for record in got.report["path"]) < 65
    for record, x in zip(got.report["path"], np.load("all.npy")):
        slopes = 1 / (1 + np.exp(-A @ x - record["intercept"])) - (b > 0)
        step = block_step(x, A.T @ slopes, np.arange(800), record["weight"])
        assert max(*abs(step), abs(slopes.sum())) < 1e-4 * record["weight"]


def test_the_lp_loss_keeps_newtons_pace(abpg):
    A, b = table(200, 40, 1)
    got = abpg.solve(A=A, b=b, loss="lp", loss_p=1.2, intercept=True, l1="auto:0.01:10")
    assert max(record["iterations"] for record in got.report["path"]) < 50


def test_a_checkpoint_on_the_set_goes_on(abpg):
    A, b = table(90, 2500, 1)
    words = abpg.flags(dict(A=A, b=b, l1=1, checkpoint="state", resume=True))
    abpg.solve(*words, abpg_max_it=1, code=3)
    report = abpg.solve(*words, ranks=2).report
    assert report["resumed_at"] == 1 and report["iterations"] < 15


def block_step(x, gradient, groups, group, l1=0, lower=-np.inf):
    """The proximal step, for a lower bound of 0 or none."""
    y = x - gradient
    y = np.maximum(np.sign(y) * np.maximum(abs(y) - l1, 0), lower)
    norms = np.sqrt(np.bincount(groups, y * y))
    shares = 1 - group * np.sqrt(np.bincount(groups)) / np.maximum(norms, 1e-300)
    return y * np.maximum(shares, 0)[groups] - x


@pytest.mark.parametrize("density, ranks, model", [
    (1, 1, dict(group=8)), (1, 3, dict(group=3, l1=2, intercept=True)),
    (1, 2, dict(group=5, lower=0)), (0.3, 3, dict(group=6, intercept=True)),
])
def test_scattered_groups_of_any_size(abpg, density, ranks, model):
    A, b = table(70, 4000, density)
    groups = np.random.default_rng(1).integers(0, 900, 4000)
    got = abpg.solve(A=A if density == 1 else sp.coo_matrix(A), b=b, groups=groups, **model,
                     abpg_rtol=1e-10, ranks=ranks)
    gradient = A.T @ (A @ got.x + (got.report["intercept"] or 0) - b)
    terms = {name: value for name, value in model.items() if name != "intercept"}
    assert abs(block_step(got.x, gradient, groups, **terms)).max() < 1e-6
    assert got.report["iterations"] < 30 and got.x.any()


@pytest.mark.parametrize("form, ranks, more", [
    ("complex", 1, {}), ("complex", 3, {}), ("complex", 4, dict(grid="2x2")),
    ("real A", 2, {}), ("real x", 3, dict(real=True))])
def test_complex_data_have_a_working_set(abpg, form, ranks, more):
    A, b = table(91, 1500, 1)
    b = b + 1j * np.roll(b, 1)
    A = A if form == "real A" else A + 0.5j * A[::-1, ::-1]
    weight = 0.02 * abs(b.conj() @ A).max()
    got = abpg.solve(A=A, b=b, l1=weight, **more, abpg_rtol=1e-9, ranks=ranks)
    gradient = A.conj().T @ (A @ got.x - b)
    y = got.x - (gradient.real if form == "real x" else gradient)
    assert abs(y * np.maximum(1 - weight / abs(y), 0) - got.x).max() < 1e-6 * weight
    assert got.report["metric"] == "working-set" and got.report["passes"] < 60


@pytest.mark.parametrize("ranks, term", [(1, dict(tv=1e-4, tv_eps=0.01)), (3, dict(smooth=0.01))])
def test_so_has_a_lasso_beside_a_weak_term_on_an_operator(abpg, ranks, term):
    A, b = table(90, 2500, 1)
    got = abpg.solve(A=A, b=b, l1=5, shape=2500, **term, abpg_rtol=1e-9, ranks=ranks)
    d = np.diff(got.x)
    slopes = 0.01 * d if "smooth" in term else 1e-4 * d / np.hypot(d, 0.01)
    gradient = A.T @ (A @ got.x - b) - np.diff(slopes, prepend=0, append=0)
    assert abs(block_step(got.x, gradient, np.arange(2500), 5)).max() < 1e-5
    assert got.report["metric"] == "working-set" and got.report["passes"] < 100


@pytest.mark.parametrize("ranks, model", [
    (1, dict(l1="auto:0.1:60")), (3, dict(l1="auto:0.1:60", intercept=True, lower=0)),
    (2, dict(l1="auto:0.2:60", loss="logistic")), (2, dict(group="auto:0.2:60")),
])
def test_a_path_skips_sweeps_and_misses_no_entry(abpg, ranks, model):
    A, b = table(80, 6000, 1)
    A *= np.random.default_rng(2).uniform(0.5, 1.5, 6000)
    groups = np.arange(6000) // (3 if "group" in model else 1)
    more = dict(groups=groups) if "group" in model else {}
    got = abpg.solve(A=A, b=1.0 * (b > 0) if "loss" in model else b, **model, **more,
                     path_solutions="all.npy", abpg_rtol=1e-9, ranks=ranks)
    last = np.r_[np.diff(got.trace["weight"]) != 0, True]
    assert got.trace["products"][last].sum() < 60
    for record, x in zip(got.report["path"], np.load("all.npy")):
        z = A @ x + (record.get("intercept") or 0)
        slopes = 1 / (1 + np.exp(-z)) - (b > 0) if "loss" in model else z - b
        step = block_step(x, A.T @ slopes, groups, record["weight"], 0, model.get("lower", -np.inf))
        assert abs(step).max() < 1e-4 * record["weight"]


@pytest.mark.parametrize("ranks, model", [(1, {}), (3, dict(l1=0.1, lower=-0.5))])
def test_the_lp_loss_near_1_is_proven_by_its_dual(abpg, ranks, model):
    rng = np.random.default_rng(3)
    A = sp.random(900, 1200, 0.01, random_state=3, format="coo")
    b, weights = rng.standard_t(2, 900), rng.integers(0, 3, 900).astype(float)
    got = abpg.solve(A=A, b=b, weights=weights, loss="lp", loss_p=1.05, l2=2, ranks=ranks, **model)
    l1, lower, used = model.get("l1", 0), model.get("lower", -np.inf), weights > 0
    A, b, weights = A.tocsr()[used], b[used], weights[used]

    def dual(u):
        v, z = A.T @ u, np.sign(u) * abs(u / weights) ** 20
        y = np.maximum(-np.sign(v) * np.maximum(abs(v) - l1, 0) / 2, lower)
        return u @ (b + z / 21) - v @ y - y @ y - l1 * abs(y).sum(), b + z - A @ y

    bound = -minimize(dual, 0 * b, jac=True, method="L-BFGS-B",
                      options=dict(ftol=1e-15, gtol=1e-9, maxiter=5000)).fun
    assert got.report["products"] < 1500
    assert -1e-12 * bound <= got.report["objective"] - bound <= got.report["gap"] + 1e-9 * bound


@pytest.mark.parametrize("ranks, offset", [(1, 0), (3, 1e4)])
def test_the_lp_loss_near_1_converges_with_an_intercept(abpg, ranks, offset):
    rng = np.random.default_rng(4)
    A, b = rng.normal(1, 1, (30, 40)), rng.standard_t(2, 30)
    weights = rng.integers(0, 3, 30).astype(float)
    got = abpg.solve(A=A, b=b + offset, weights=weights, loss="lp", loss_p=1.02, l2=2,
                     intercept=True, ranks=ranks)
    A, b, weights = A[weights > 0], b[weights > 0], weights[weights > 0]

    def dual(u):
        v, z = A.T @ u, np.sign(u) * abs(u / weights) ** 50
        return u @ (b + z / 51) + v @ v / 4, b + z + A @ v / 2

    bound = -minimize(dual, 0 * b, jac=True, method="SLSQP", constraints=dict(type="eq", fun=sum),
                      bounds=np.c_[-2 * weights, 2 * weights],
                      options=dict(ftol=1e-14, maxiter=2000)).fun
    assert -1e-9 * bound <= got.report["objective"] - bound <= got.report["gap"] + 1e-9 * bound
