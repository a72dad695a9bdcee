"""Seeded combinations of the model's and the solver's options, on columns that are nearly
dependent and in extreme units. The judge is the barrier method of regression.py.

    python3 tests/cli/combinations.py FIRST_SEED COUNT [RANKS [NAME VALUE]...]
"""
import sys

import awkward
import numpy as np
import regression
from regression import Regression


def with_near_copies(rng, A):
    """A with up to 10 more columns, each a hair from a sum of others; and a matrix of the same
    range whose columns differ plainly, from which data are drawn that need the hairs."""
    m, n = A.shape
    hairs = rng.random((m, rng.choice([0, 1, 1, 3, 10])))
    copies = []
    for hair in hairs.T:
        base = A[:, rng.choice(n, rng.choice([1, 1, 2]))].sum(1)
        copies.append(base + hair * abs(base).max() * 10 ** rng.uniform(-9, -3))
    return np.column_stack([A, *copies]), np.c_[A, hairs]


def penalties(rng, plain):
    """Weights from negligible to dominant, and the usual size of a penalised entry."""
    b, varying = plain.b, plain.deviation > 0
    scaled = (plain.A - plain.mean)[:, varying] / plain.sigma[varying]
    size, n = np.sqrt(np.mean(b * b)), len(varying)
    unit = size / np.median(np.sqrt(np.mean(scaled ** 2, 0)))
    weight = np.median(abs(scaled.T @ plain.rows(np.full(len(b), size / 2))[1]))
    weight *= 10 ** rng.uniform(rng.choice([-3, -3, -12]), 0.3)
    groups, p = dict(group=weight, groups=rng.integers(0, 1 + n // 2, n)), rng.choice([1.2, 3])
    exact = dict(tv=weight, tv_eps=0)
    choices = 6 * [{}] + [
        dict(l1=weight), dict(l1=weight), dict(l2=weight / unit), dict(l1=weight, l2=weight / unit),
        dict(lp=weight / unit ** (p - 1), p=p), groups, dict(groups, l1=weight / 2), exact,
        dict(exact, l1=weight), dict(exact, l2=weight / unit), dict(exact, tv_eps=unit / 100)]
    model = choices[rng.integers(len(choices))]
    if model.keys() & {"l1", "l2", "lp"} and rng.random() < 0.5:
        model["penalty_factor"] = rng.choice([0, 0, 0.3, 1, 4], n)
    return model, unit / np.median(plain.sigma[varying])


def solver_options(rng, model):
    methods = 10 * [{}] + [dict(type=name, max_it=3000) for name in ("vmaw", "fista", "pgl")]
    if model.get("tv_eps") != 0:
        methods += 2 * [dict(kernel="hessian", max_it=300)]
    options = dict(methods[rng.integers(len(methods))], rtol=rng.choice([1e-3, 1e-6, 1e-6, 1e-7]))
    if model.get("tv_eps") == 0:
        options["max_it"] = 200 if "type" in options else 2000
    return dict(options, sparse=rng.random() < 0.3)


def combination(seed):
    rng = np.random.default_rng([seed, 3])
    loss = rng.choice(["ls", "ls", "ls", "lp", "logistic", "poisson", "kl"])
    m = rng.integers(12, 120)
    A = awkward.awkward_columns(rng, m, rng.integers(1, 15), loss in ("kl", "poisson"))
    A, plain = with_near_copies(rng, A)
    b = awkward.data(rng, plain, loss)
    A *= 10 ** (rng.choice([0, 12]) * rng.uniform(-1, 1))
    model = dict(loss=loss, intercept=rng.random() < 0.5, standardize=rng.random() < 0.3)
    if loss == "lp":
        model["loss_p"] = rng.choice([1.3, 1.5, 3])
    if rng.random() < 0.3:
        model["weights"] = rng.choice([0, 0.5, 1, 20], m)
        model["weights"][[b.argmin(), b.argmax()]] = 1
    terms, reach = penalties(rng, Regression(A, b, **model))
    bounds = 4 * [{}] + [dict(lower=0), dict(lower=0, upper=reach / 5)]
    model.update(terms, **bounds[rng.integers(len(bounds))])
    if rng.random() < 0.15:
        sizes = np.linalg.norm(A, axis=0)
        x0 = rng.random(len(sizes)) * np.linalg.norm(b) / np.where(sizes > 0, sizes, np.inf)
        model.update(warm_start=True, x0=x0 * 10 ** rng.uniform(-2, 2))
    return Regression(A, b, **model, **solver_options(rng, model))


def verdicts(seeds, folder, ranks=1, options=()):
    return regression.verdicts(seeds, folder, ranks, options, combination)


if __name__ == "__main__":
    awkward.main(verdicts, *sys.argv[1:])
