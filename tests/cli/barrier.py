"""A minimiser of a convex Problem that shares nothing with the product: Newton's method on a
smoothed objective with logarithmic barriers, whose steps are least-squares solves by the SVD."""
import numpy as np
from scipy.special import expit, xlogy


def power(r, p, epsilon):
    """The smoothed |r|^p / p, with its two derivatives."""
    s = r * r + epsilon ** 2
    return s ** (p / 2) / p, r * s ** (p / 2 - 1), ((p - 1) * r * r + epsilon ** 2) * s ** (
        p / 2 - 2)


def absolute(x, weight, mu):
    """min over t of weight t - mu log(t^2 - x^2), the barrier form of weight |x|."""
    root = np.sqrt(mu ** 2 + (weight * x) ** 2)
    return (root - mu * np.log(mu + root), weight ** 2 * x / (mu + root),
            weight ** 2 * mu / (root * (mu + root)))


def rows(problem, z, b, epsilon):
    if problem.loss == "logistic":
        y = np.where(b == problem.b.max(), 1, -1)
        return np.logaddexp(0, -y * z), -y * expit(-y * z), expit(z) * expit(-z) + 1e-300
    if problem.loss == "kl":
        return xlogy(z, z / b) + b - z, np.log(z / b), 1 / z
    if problem.loss == "poisson":
        return xlogy(b, b / z) + z - b, 1 - b / z, (b + 1e-12) / z ** 2
    return power(z - b, problem.model.get("loss_p", 2), epsilon)


def minimise(problem):
    model, weights = problem.model, problem.model.get("weights", np.ones(len(problem.b)))
    A, b, weights = problem.A[weights > 0], problem.b[weights > 0], weights[weights > 0]
    size = np.sqrt(np.mean(b * b)) or 1
    sizes = np.sqrt(np.mean(A * A, 0))
    unit = size / np.where(sizes > 0, sizes, sizes.max())
    lower, upper = problem.lower, np.inf if problem.upper >= 1e20 else problem.upper
    x = np.minimum(unit / len(unit), upper / 2) if lower == 0 else 0 * unit

    def terms(x, mu, share):
        # The ridge keeps the barriers from pushing x out along a null space.
        parts = [mu * 1e-12 * np.array(power(x, 2, 0 * x + 1e-100)) / unit ** 2]
        if "l1" in model:
            parts.append(absolute(x, model["l1"], mu))
        if "l2" in model:
            parts.append(model["l2"] * np.array([x * x / 2, x, 1 + 0 * x]))
        if "lp" in model:
            parts.append(model["lp"] * np.array(
                power(x, model["p"], (mu / model["lp"]) ** (1 / model["p"]))))
        for side, room in [(1, x - lower), (-1, upper - x)]:
            if np.isfinite(room[0]):
                parts.append(mu * np.array([-np.log(room), -side / room, room ** -2.0]))
        return weights * np.array(rows(problem, A @ x, b, share * size)), np.sum(parts, 0)

    def value(x, *smoothing):
        return sum(part[0].sum() for part in terms(x, *smoothing))

    first = problem.objective(x) + np.sum(weights * abs(b)) * (problem.loss in ("kl", "poisson"))
    with np.errstate(all="ignore"):
        for share in 10.0 ** -np.arange(1, 17):
            mu = share * first / len(x)
            for _ in range(40):
                (_, u, h), (_, v, c) = loss, rest = terms(x, mu, share)
                J = np.vstack([np.sqrt(h)[:, None] * A, np.diag(np.sqrt(c))])
                norms = np.linalg.norm(J, axis=0)
                d = -np.linalg.lstsq(J / norms, np.r_[u / np.sqrt(h), v / np.sqrt(c)],
                                     rcond=1e-11)[0] / norms
                decrement, here, t = -(u @ (A @ d) + v @ d), loss[0].sum() + rest[0].sum(), 1
                while t > 1e-14 and not value(x + t * d, mu, share) <= here - t * decrement / 4:
                    t /= 3
                x = x + t * d if t > 1e-14 else x
                if t <= 1e-14 or decrement < mu / 10:
                    break
            if share * first < 1e-9 * problem.objective(x):
                break
    return x
