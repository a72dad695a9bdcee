"""Total variation and its gap, against a primal-dual iteration in NumPy."""
import numpy as np
import pytest
from conftest import close
from scipy.special import expit, xlogy

LOSSES = dict(
    ls=(lambda z, b: (z - b) ** 2 / 2, lambda z, b: z - b),
    lp=(lambda z, b: abs(z - b) ** 2.5 / 2.5, lambda z, b: np.sign(z - b) * abs(z - b) ** 1.5),
    logistic=(lambda z, b: np.logaddexp(0, z) - b * z, lambda z, b: expit(z) - b),
    poisson=(lambda z, b: xlogy(b, b) - xlogy(b, z) + z - b, lambda z, b: 1 - b / z),
    kl=(lambda z, b: xlogy(z, z / b) + b - z, lambda z, b: np.log(z / b)))


def problem(shape, loss):
    rng, n = np.random.default_rng(3), np.prod(shape)
    A = np.vstack([np.eye(n), rng.random((9, n)) / n * 3])
    z = A @ (1 + (np.arange(n) > n / 3) + (np.arange(n) % shape[-1] > 1) / 2)
    noisy = z + rng.normal(0, 0.3, z.shape)
    return A, dict(logistic=1.0 * (noisy > 2), poisson=1.0 * rng.poisson(z)).get(loss, abs(noisy))


def optimum(A, b, shape, loss, tv, tv_eps, lower=-np.inf, upper=np.inf, l1=0, l2=0,
            intercept=False):
    """By the iteration of Condat and Vu. The objective there is at least the optimum."""
    n = A.shape[1]
    units = np.eye(n).reshape(n, *shape)
    K = np.stack([np.diff(units, axis=k, append=units.take([-1], k)).reshape(n, n).T
                  for k in range(1, units.ndim)])
    value, slope = LOSSES[loss]
    lower = max(lower, 1e-9) if loss in ("kl", "poisson") else lower
    x, c, q, step = np.clip(np.ones(n), lower, upper), 0, np.zeros((len(K) + 1, n)), 0.1
    for _ in range(8000):
        u = slope(A @ x + c, b)
        y = x - step * (A.T @ u + l2 * x + np.einsum("kij,ki", K, q[:-1]))
        y = np.clip(y - np.clip(y, -step * l1, step * l1), lower, upper)
        q += 0.5 * np.vstack([K @ (2 * y - x), np.full(n, tv_eps)])
        x, c, q = y, c - intercept * u.mean() / 4, q / np.maximum(np.linalg.norm(q, axis=0) / tv, 1)
    return lambda at=x, constant=c: (
        value(A @ at + constant, b).sum() + l1 * abs(at).sum() + l2 * at @ at / 2
        + tv * np.sqrt(((K @ at) ** 2).sum(0) + tv_eps ** 2).sum())


@pytest.mark.parametrize("shape, loss, ranks, model", [
    ((30,), "ls", 3, {}), ((5, 7), "ls", 2, dict(lower=1.3, upper=2.2)), ((3, 4, 3), "ls", 5, {}),
    ((6, 1, 5), "lp", 1, dict(l2=0.1)), ((5, 6), "logistic", 2, {}), ((5, 6), "poisson", 3, {}),
    ((2, 3, 4), "kl", 1, dict(l1=0.05)), ((5, 6), "ls", 2, dict(intercept=True, l1=0.2)),
    ((5, 6), "ls", 1, dict(tv=50))])
@pytest.mark.parametrize("eps", [0, 0.02])
def test_the_gap_closes_and_bounds_the_error(abpg, shape, loss, ranks, model, eps):
    A, b = problem(shape, loss)
    model = {"tv": 0.25, **model, "tv_eps": eps}
    objective = optimum(A, b, shape, loss, **model)
    options = dict(model, A=A, b=b, loss=loss, shape=",".join(map(str, shape)), abpg_rtol=1e-7,
                   **(dict(loss_p=2.5) if loss == "lp" else {}))
    got = abpg.solve(**options, ranks=ranks)
    value = objective(got.x.ravel(), got.report["intercept"] or 0)
    close(got.report["objective"], value, 1e-11)
    assert got.report["criterion"] == "gap" and value <= objective() * (1 + 1e-7)
    bounds = got.trace["objective"] - got.trace["gap"]
    assert np.all(bounds <= min(value, objective()) * (1 + 1e-11))


@pytest.mark.parametrize("seed", range(3))
def test_the_gap_closes_after_the_objective_has_come_to_rest(abpg, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(40, 64))
    b = A @ np.repeat(rng.normal(size=8), 8) + rng.normal(0, 0.3, 40)
    got = abpg.solve(A=A, b=b, shape=64, tv=0.3, tv_eps=0, abpg_rtol=1e-8)
    assert got.report["criterion"] == "gap"
    assert np.diff(got.trace["objective"]).max() <= 2e-12 * got.report["objective"]


@pytest.mark.parametrize("faint", [1e-6, 1e-12, 1e-30])
@pytest.mark.parametrize("eps, ranks", [(0, 1), (0.02, 2)])
def test_pixels_that_the_data_hardly_see_leave_the_gap_a_bound(abpg, faint, eps, ranks):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 12)) / 5 * np.where(np.arange(12) % 6, 1, faint)
    b = A @ np.repeat([1, 3, 2], 4) + rng.normal(0, 0.2, 30)
    wanted = optimum(A, b, (3, 4), "ls", 0.04, eps)()
    got = abpg.solve(A=A, b=b, shape="3,4", tv=0.04, tv_eps=eps, ranks=ranks)
    close(got.report["objective"], wanted, 1e-6)
    assert np.all(got.trace["objective"] - got.trace["gap"] <= wanted * (1 + 1e-11))


@pytest.mark.parametrize("eps", [0, 0.01])
def test_the_faint_rim_of_a_free_boundary_leaves_the_gap_a_bound(abpg, eps):
    line = np.exp(-np.arange(-5, 6) ** 2 / 2)
    b = np.random.default_rng(0).normal(np.add.outer(np.arange(16) > 5, np.arange(16) // 7), 0.2)
    model = dict(psf=np.outer(line, line) / 6, b=b, boundary="free", tv=0.1, tv_eps=eps)
    rough, fine = (abpg.solve(**model, abpg_rtol=rtol) for rtol in (1e-2, 3e-5))
    least = abpg.solve(**model, abpg_rtol=0, abpg_max_it=1000, code=3).report["objective"]
    for got in rough, fine:
        assert np.all(got.trace["objective"] - got.trace["gap"] <= least * (1 + 1e-11))


@pytest.mark.parametrize("method", ["vmaw", "abpg", "pg", "pgl", "fista"])
def test_other_methods_take_total_variation_itself(abpg, method):
    A, b = problem((5, 6), "ls")
    got = abpg.solve(A=A, b=b, shape="5,6", tv=0.25, tv_eps=0, abpg_type=method, abpg_rtol=1e-5)
    close(got.report["objective"], optimum(A, b, (5, 6), "ls", 0.25, 0)(), 1e-5)


@pytest.mark.parametrize("model", [{}, dict(l2=0.1), dict(l1=0.02), dict(lower=0.5, upper=1)])
def test_a_blur_that_loses_the_mean_has_a_gap_too(abpg, model):
    b = np.random.default_rng(0).normal(size=40)
    got = abpg.solve(psf=np.array([1.0, -1]), boundary="periodic", b=b, tv=0.3, tv_eps=0, **model)
    A = np.eye(40) - np.roll(np.eye(40), 1, 0)
    wanted = optimum(A, b, (40,), "ls", 0.3, 0, **model)()
    assert got.report["criterion"] == "gap"
    close(got.report["objective"], wanted, 1e-6)
    assert np.all(got.trace["objective"] - got.trace["gap"] <= wanted * (1 + 1e-11))


def test_a_path_and_a_resumed_run_reach_the_same_answer(abpg):
    A, b = problem((5, 6), "ls")
    model = dict(A=A, b=b, shape="5,6", tv_eps=0)
    wanted = optimum(A, b, (5, 6), "ls", 0.25, 0)()
    close(abpg.solve(**model, tv="1,0.5,0.25").report["objective"], wanted, 1e-6)
    abpg.solve(**model, tv=0.25, checkpoint="state", abpg_max_it=3, code=3)
    got = abpg.solve("-resume", **model, tv=0.25, checkpoint="state", ranks=2)
    assert got.report["resumed_at"] == 3
    close(got.report["objective"], wanted, 1e-6)
