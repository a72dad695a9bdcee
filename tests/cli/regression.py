"""Regression with an intercept, standardised columns, factors and groups: the objective from its
formula, a minimiser by Newton's method with barriers, and seeded awkward problems.

    python3 tests/cli/regression.py FIRST_SEED COUNT [RANKS [NAME VALUE]...]
"""
import sys

import awkward
import numpy as np
from barrier import absolute, power, rows
from oracle import Problem


def newton_step(J, C, gradient, removed):
    """-(J^T J + C)^-1 gradient. The SVD of a root keeps the digits that J^T J would lose. Centring
    `removed` so much of each column, and directions that are only its rounding are left out."""
    size = np.sqrt(np.diag(C))
    values, vectors = np.linalg.eigh(C / size / size[:, None])
    root = np.r_[J, (vectors * np.sqrt(np.maximum(values, 0))).T * size]
    norms = np.hypot(np.linalg.norm(root, axis=0), removed)
    _, s, V = np.linalg.svd(root / norms, full_matrices=False)
    V, s = V[s > 1e-12], s[s > 1e-12]
    return -V.T @ (V @ (gradient / norms) / s ** 2) / norms


class Regression(Problem):
    def __init__(self, A, b, **model):
        super().__init__(A, b, **model)
        m, n = A.shape
        self.weights = model.get("weights", np.ones(m))
        self.intercept = model.get("intercept", False)
        self.factors = model.get("penalty_factor", np.ones(n))
        labels = model.get("groups", [])
        self.blocks = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        self.mean = np.average(A, 0, self.weights) * self.intercept
        deviation = np.sqrt(np.average((A - self.mean) ** 2, 0, self.weights))
        self.deviation = deviation * (deviation > 1e-12 * abs(self.mean))
        self.sigma = self.deviation if model.get("standardize") else np.ones(n)

    def misfit(self, x, c, weights):
        values = self.rows(self.A @ x.astype(np.longdouble) + (c if self.intercept else 0))[0]
        return np.sum(weights[weights > 0] * values[weights > 0])

    def value(self, x, c):
        model, size = self.model, abs(self.sigma * x)
        if not np.all((x >= self.lower) & (x <= self.upper) & ((self.sigma > 0) | (x == 0))):
            return np.inf
        p = model.get("p", 2)
        each = self.l1 * size + model.get("l2", 0) * size ** 2 / 2
        each += model.get("lp", 0) * size ** p / p
        norms = sum(np.sqrt(len(b)) * np.linalg.norm(size[b]) for b in self.blocks)
        variation = np.hypot(np.r_[np.diff(self.sigma * x), 0], model.get("tv_eps", 0)).sum()
        return (self.misfit(x, c, self.weights) + self.factors @ each
                + model.get("group", 0) * norms + model.get("tv", 0) * variation)

    def penalties(self, t, mu, lower, upper):
        """Their smoothed value, gradient and Hessian at t = sigma x."""
        model, f = self.model, self.factors
        parts = [absolute(t, self.l1 * f, mu),
                 model.get("l2", 0) * f * np.array([t * t / 2, t, 1 + 0 * t])]
        if "lp" in model:
            epsilon = (mu / model["lp"]) ** (1 / model["p"])
            parts.append(model["lp"] * f * np.array(power(t, model["p"], epsilon)))
        for side, room in [(1, t - lower), (-1, upper - t)]:
            barrier = [-np.log(room), -side / room, room ** -2.0]
            parts.append(mu * np.where(room < np.inf, barrier, 0))
        values, gradient, diagonal = np.sum(parts, 0)
        value, hessian = values.sum(), np.diag(diagonal)
        for b in self.blocks:
            square = model["group"] ** 2 * len(b)
            root = np.sqrt(mu ** 2 + square * t[b] @ t[b])
            ridge = square / (mu + root)
            value += root - mu * np.log(mu + root)
            gradient[b] += ridge * t[b]
            hessian[np.ix_(b, b)] += ridge * (np.eye(len(b)) - np.outer(ridge / root * t[b], t[b]))
        if "tv" in model:
            # An entry that -standardize holds at 0 stays out of the differences.
            K = np.diff(np.eye(len(t)), axis=0) * (self.sigma > 0)
            edges = (model["tv"] * np.array(power(K @ t, 1, model["tv_eps"])) if model["tv_eps"]
                     else absolute(K @ t, model["tv"], mu))
            value, gradient = value + edges[0].sum(), gradient + K.T @ edges[1]
            hessian += (K.T * edges[2]) @ K
        return value, gradient, hessian

    def minimise(self):
        """(x, c). The unknowns are sigma x and the intercept of centred columns."""
        used, n, positive = self.weights > 0, len(self.sigma), self.loss in ("kl", "poisson")
        w, b = self.weights[used], self.b[used]
        mean, live = self.mean * (not positive), self.sigma > 0
        inverse = live / np.where(live, self.sigma, 1)
        moving = (self.deviation > 0) | positive
        Z = np.c_[(self.A[used] - mean) * inverse * moving, np.full(len(b), 1.0 * self.intercept)]
        upper = np.inf if self.upper >= 1e20 else self.upper
        lower, upper = (np.where(live, bound * np.where(live, self.sigma, 1), none)
                        for bound, none in [(self.lower, -np.inf), (upper, np.inf)])
        size = np.sqrt(np.mean(b * b)) or 1
        sizes = np.sqrt(np.mean(Z * Z, 0))
        unit = size / np.where(sizes > 0, sizes, sizes.max() or 1)
        t = np.r_[np.where(lower == 0, np.minimum(unit[:n] / n, upper / 2), 0), size * positive]

        def terms(t, mu, share):
            loss, u, h = w * np.array(rows(self, Z @ t, b, share * size))
            value, gradient, hessian = self.penalties(t[:n], mu, lower, upper)
            gradient, hessian = np.r_[gradient, 0], np.pad(hessian, (0, 1))
            if positive:
                value -= mu * np.log(t[n])
                gradient[n], hessian[n, n] = -mu / t[n], mu / t[n] ** 2
            ridge = 1e-12 * mu / unit ** 2
            return (value + loss.sum() + ridge @ t ** 2 / 2, gradient + Z.T @ u + ridge * t, h,
                    hessian + np.diag(ridge))

        def answer():
            x = np.clip(t[:n] * inverse, self.lower, self.upper) * live
            return x, t[n] - mean @ x.astype(np.longdouble)

        first = self.value(*answer()) + positive * w @ b
        with np.errstate(all="ignore"):
            for share in 10.0 ** -np.arange(1, 16):
                mu = share * first / len(t)
                for _ in range(40):
                    here, gradient, h, hessian = terms(t, mu, share)
                    d = newton_step(np.sqrt(h)[:, None] * Z, hessian, gradient,
                                    np.sqrt(h.sum()) * np.r_[mean * inverse, 0])
                    step, decrement = 1, -gradient @ d
                    while step > 1e-14 and not (terms(t + step * d, mu, share)[0]
                                                <= here - step * decrement / 4):
                        step /= 3
                    t = t + step * d if step > 1e-14 else t
                    if step <= 1e-14 or decrement < mu / 10:
                        break
                if share * first < 1e-10 * self.value(*answer()):
                    break
        return answer()


def awkward_problem(seed):
    rng = np.random.default_rng([seed, 2])
    loss = awkward.LOSSES[seed % 5]
    m = rng.integers(12, 120)
    A = awkward.awkward_columns(rng, m, rng.integers(1, 25), loss in ("kl", "poisson"))
    b, n = awkward.data(rng, A, loss), A.shape[1]
    model = dict(loss=loss, intercept=rng.random() < 0.7, standardize=rng.random() < 0.7)
    if loss == "lp":
        model["loss_p"] = rng.choice([1.3, 1.5, 3])
    if rng.random() < 0.3:
        model["weights"] = rng.choice([0, 0.5, 1, 20], m)
        model["weights"][[b.argmin(), b.argmax()]] = 1
    plain = Regression(A, b, **model)
    varying = plain.deviation > 0
    scaled = (A - plain.mean)[:, varying] / plain.sigma[varying]
    size = np.sqrt(np.mean(b * b))
    unit = size / np.median(np.sqrt(np.mean(scaled ** 2, 0)))
    weight = np.median(abs(scaled.T @ plain.rows(np.full(m, size / 2))[1]))
    weight *= 10 ** rng.uniform(-3, 0.3)
    grouped, p = dict(group=weight, groups=rng.integers(-2, n // 2, n)), rng.choice([1.2, 3])
    model.update([dict(l1=weight), dict(l2=weight / unit), dict(l1=weight, l2=weight / unit),
                  dict(lp=weight / unit ** (p - 1), p=p), grouped, dict(grouped, l1=weight / 2),
                  dict(grouped, l2=weight / unit)][rng.integers(7)])
    if rng.random() < 0.5:
        model["penalty_factor"] = rng.choice([0, 0.3, 1, 1, 4], n)
    reach = unit / np.median(plain.sigma[varying])
    bounds = [{}, {}, {}, dict(lower=0), dict(lower=0, upper=reach / 5), dict(upper=1e20)]
    return Regression(A, b, **model, **bounds[rng.integers(6)])


def judge(problem, figures, x):
    """As that of awkward.py."""
    reason, _, reported, gap, _, c = figures
    rtol = problem.model.get("rtol", awkward.RTOL)
    value, weights, b = problem.value(x, c), problem.weights, problem.b
    nothing = b if problem.loss in ("kl", "poisson") else problem.rows(0 * b)[0]
    scale = max(value, 1e-8 * np.sum(weights * nothing))
    if not abs(value - reported) <= (1e-3 if reason < 0 else rtol) * scale:
        return "false objective"
    error = value - problem.value(*problem.minimise())
    if reason > 0 and not error <= rtol * scale:
        return "false convergence"
    if not (np.isnan(gap) or error <= gap + 5e-8 * scale):
        return "false gap"
    return "converged" if reason > 0 else "unfinished"


def verdicts(seeds, folder, ranks=1, options=(), make=awkward_problem):
    problems = [make(seed) for seed in seeds]
    results = awkward.solve_all(problems, folder, ranks, options)
    assert len(results) == len(problems)
    return {seed: judge(problem, *result)
            for seed, problem, result in zip(seeds, problems, results)}


if __name__ == "__main__":
    awkward.main(verdicts, *sys.argv[1:])
