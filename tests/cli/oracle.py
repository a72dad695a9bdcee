"""The objective and the paper's methods in plain NumPy, written from their formulas."""
import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, xlogy


class Problem:
    def __init__(self, A, b, **model):
        self.A, self.b, self.model = A, b, model
        self.loss = model.get("loss", "ls")
        self.l1 = model.get("l1", 0)
        self.lower = model.get("lower", 0 if self.loss in ("kl", "poisson") else -np.inf)
        self.upper = model.get("upper", np.inf)

    def options(self):
        return dict(A=self.A, b=self.b, **self.model)

    def rows(self, z):
        b, power = self.b, self.model.get("loss_p")
        z = z.astype(float)
        if self.loss == "ls":
            return (z - b) ** 2 / 2, z - b
        if self.loss == "phase":
            return (z * z - b) ** 2 / 4, (z * z - b) * z
        if self.loss == "lp":
            return abs(z - b) ** power / power, np.sign(z - b) * abs(z - b) ** (power - 1)
        if self.loss == "logistic":
            y = np.where(b == b.max(), 1, -1)
            return np.logaddexp(0, -y * z), -y * expit(-y * z)
        with np.errstate(all="ignore"):
            if self.loss == "kl":
                return xlogy(z, z / b) + b - z, np.log(z / b)
            return xlogy(b, b) - xlogy(b, z) + z - b, 1 - np.where(b > 0, b / z, 0)

    def smooth(self, x):
        """f and its gradient."""
        model = self.model
        values, slopes = self.rows(self.A @ x + model.get("background", 0))
        weights, lp, p, l2 = (model.get(k, v) for k, v in
                              [("weights", 1), ("lp", 0), ("p", 2), ("l2", 0)])
        value = np.sum(weights * values) + lp / p * np.sum(abs(x) ** p) + l2 / 2 * x @ x
        gradient = self.A.T @ (weights * slopes) + lp * np.sign(x) * abs(x) ** (p - 1) + l2 * x
        return np.inf if np.isnan(value) else value, gradient

    def g(self, x):
        inside = np.all((x >= self.lower) & (x <= self.upper))
        return self.l1 * abs(x).sum() if inside else np.inf

    def objective(self, x):
        return self.smooth(x)[0] + self.g(x)

    def prox(self, v, step):
        return np.clip(np.sign(v) * np.maximum(abs(v) - step * self.l1, 0), self.lower, self.upper)

    def gain(self, x):
        """The most that a proximal step in one coordinate takes off the objective."""
        gradient, value = self.smooth(x)[1], self.objective(x)
        with np.errstate(all="ignore"):
            steps = np.outer(np.logspace(-16, 2, 19), value / np.maximum(gradient ** 2, 1e-200))
            return max(value - self.objective(np.where(np.arange(len(x)) == j, y, x))
                       for y in self.prox(x - steps * gradient, steps) for j in range(len(x)))

    def least_found(self, start):
        """An upper bound on the optimum, by L-BFGS-B on x = u - v with u, v >= 0."""
        n = len(start)

        def split(w):
            value, gradient = self.smooth(w[:n] - w[n:])
            return value + self.l1 * w.sum(), np.r_[gradient, -gradient] + self.l1

        box = [(max(self.lower, 0), max(self.upper, 0))] * n
        box += [(max(-self.upper, 0), max(-self.lower, 0))] * n
        found = minimize(split, np.r_[np.maximum(start, 0), np.maximum(-start, 0)], jac=True,
                         bounds=box, options=dict(ftol=1e-16, gtol=1e-14, maxiter=3000)).x
        return self.objective(found[:n] - found[n:])


def hessian(problem, kernel, x):
    if kernel == "quartic":
        return (1 + x @ x) * np.eye(len(x)) + 2 * np.outer(x, x)
    p = problem.model.get("p", 2)
    with np.errstate(divide="ignore"):
        return np.diag({"euclidean": 1 + 0 * x, "lp": 1 + (p - 1) * abs(x) ** (p - 2),
                        "entropy": 1 + 1 / x, "burg": 1 / x ** 2}[kernel])


def direction(problem, kernel, step, x):
    """d, <grad f, d> + g(y) - g(x), and <Hd, d>."""
    H, gradient = hessian(problem, kernel, x), problem.smooth(x)[1]
    y = problem.prox(x - step * np.linalg.solve(H, gradient), step / np.diag(H))
    d = y - x
    return d, gradient @ d + problem.g(y) - problem.g(x), d @ H @ d


def conditions(problem, kernel, step, x):
    """d, and the paper's two conditions as functions of t."""
    d, decrease, bend = direction(problem, kernel, step, x)
    xi = problem.l1 * np.sign(np.where(x != 0, x, d))

    def armijo(t):
        limit = problem.objective(x) + 0.99 * t * (decrease + bend / (2 * step))
        return problem.objective(x + t * d) < limit

    def wolfe(t):
        return (problem.smooth(x + t * d)[1] + xi) @ d > 0.999 * (problem.smooth(x)[1] + xi) @ d

    return d, armijo, wolfe


def vmaw(problem, kernel, step, x):
    while True:
        d, armijo, wolfe = conditions(problem, kernel, step, x)
        growing, q1, q2 = armijo(1), 1, 1
        while armijo(q1) == growing:
            q1, q2 = q1 * (2 if growing else 0.9), q1
        low, high = sorted((q1, q2))
        t = (low + high) / 2
        while not (armijo(t) and wolfe(t)):
            low, high = (t, high) if armijo(t) else (low, t)
            t = (low + high) / 2
            assert high - low > 1e-12
        x = min(x + t * d, x + d, key=problem.objective)
        yield x


def abpg(problem, kernel, step, x):
    while True:
        d, decrease, _ = direction(problem, kernel, step, x)
        t = 1
        while not problem.objective(x + t * d) <= problem.objective(x) + 0.99 * t * decrease:
            t *= 0.9
        x = x + t * d
        yield x


def bpg(problem, kernel, step, x):
    while True:
        gradient = problem.smooth(x)[1]
        if kernel == "entropy":
            x = x * np.exp(-step * (gradient + problem.l1))
        elif kernel == "burg":
            x = 1 / (1 / x + step * (gradient + problem.l1))
        elif kernel == "quartic":
            v = problem.prox((1 + x @ x) * x - step * gradient, step)
            x = v * min(np.roots([v @ v, 0, 1, -1]), key=lambda root: abs(root.imag)).real
        else:
            x = problem.prox(x - step * gradient, step)
        yield x


def backtrack(problem, step, x):
    value, gradient = problem.smooth(x)
    while True:
        y = problem.prox(x - step * gradient, step)
        if problem.smooth(y)[0] <= value + gradient @ (y - x) + (y - x) @ (y - x) / (2 * step):
            return y, step
        step /= 2


def pgl(problem, kernel, step, x):
    while True:
        x, step = backtrack(problem, step, x)
        yield x


def fista(problem, kernel, step, x):
    previous, theta = x, 1
    while True:
        following = (1 + np.sqrt(1 + 4 * theta ** 2)) / 2
        v = x + (theta - 1) / following * (x - previous)
        previous, (x, step) = x, backtrack(problem, step, v)
        theta = 1 if (v - x) @ (x - previous) > 0 else following
        yield x


METHODS = {"vmaw": vmaw, "abpg": abpg, "bpg": bpg, "pg": bpg, "pgl": pgl, "fista": fista}


def random_problem(seed, m, n, **model):
    """A problem and a start inside its domain."""
    rng = np.random.default_rng(seed)
    A, truth, start = rng.normal(size=(m, n)), rng.normal(size=n), rng.normal(size=n)
    loss = model.get("loss", "ls")
    if loss in ("kl", "poisson"):
        A, truth, start = abs(A) / abs(A).sum(0), 20 * abs(truth), 5 + 10 * abs(start)
    z, noise = A @ truth, rng.normal(size=m)
    b = {"phase": z * z, "kl": z * np.exp(noise / 10), "logistic": 1.0 * (z + 3 * noise > 0),
         "poisson": 1.0 * rng.poisson(abs(z))}.get(loss, z + noise / 3)
    return Problem(A, b, **model), start
