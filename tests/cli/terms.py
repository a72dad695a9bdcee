"""The objective that options with terms state, and its minimum by a method that shares nothing with
the product: Newton's, on dense matrices, with the kinks smoothed less and less."""
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pywt
import scipy.sparse as sp

STANDARD = dict(l1="l1", l2="l2", lp="lp", group="group", tv="tv", smooth="l2")


def along(shape, **factors):
    """The product of one-dimensional operators, each on the axis that its key's digit names."""
    return reduce(np.kron, [factors.get(f"a{k}", np.eye)(n) for k, n in enumerate(shape)])


def forward(n):
    return np.vstack([np.diff(np.eye(n), axis=0), np.zeros(n)])


def second(n):
    return np.vstack([np.zeros(n), np.diff(np.eye(n), 2, axis=0), np.zeros(n)])[:n]


def built_in(name, shape, levels=None):
    """A built-in operator as a matrix, and each row's pixel or None."""
    axes, pixels = range(len(shape)), np.arange(np.prod(shape))
    if name == "identity":
        return np.eye(len(pixels)), None
    if name in ("haar", "db2", "db4"):
        def details(image):
            bands = pywt.wavedecn(image, name, "periodization", levels)[1:]
            return np.concatenate([band.ravel() for level in bands for band in level.values()])
        return np.array([details(unit.reshape(shape)) for unit in np.eye(len(pixels))]).T, None
    parts = [along(shape, **{f"a{k}": forward}) for k in axes]
    if name == "laplacian":
        parts = [sum(part.T @ part for part in parts)]
    if name == "hessian":
        parts = [along(shape, **{f"a{j}": second}) if j == k else np.sqrt(2) * parts[j] @ parts[k]
                 for j in axes for k in axes if j <= k]
    return np.vstack(parts), np.tile(pixels, len(parts))


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


@dataclass
class Term:
    """sum weights h((K u - shift) / sigma), where u is x and then the intercept."""
    function: str
    K: np.ndarray
    shift: np.ndarray
    weights: np.ndarray  # of each block
    blocks: np.ndarray   # of each row
    parameters: dict
    counts: np.ndarray = None

    def profile(self, s, width):
        """h and its derivatives at the sizes s, with a kink smoothed over `width`."""
        get = self.parameters.get
        if self.function == "huber":
            inside, delta = s <= get("delta"), get("delta")
            return (np.where(inside, s * s / 2, delta * (s - delta / 2)), np.minimum(s, delta),
                    1.0 * inside)
        p = get("p", 2 if self.function in ("l2", "ls") else 1)
        q = s * s + (max(get("eps", 0), width) ** 2 if p != 2 or get("eps") else 0) + 1e-300
        return q ** (p / 2) / p, s * q ** (p / 2 - 1), q ** (p / 2 - 1) * (1 + (p - 2) * s * s / q)

    def derivatives(self, u, width):
        r = self.K @ u - self.shift
        if self.function == "logpoisson":
            mean, b, w = np.exp(r), self.counts, self.weights
            return (w @ (mean - b * r + b * np.log(np.maximum(b, 1e-300)) - b),
                    self.K.T @ (w * (mean - b)), self.K.T * (w * mean) @ self.K)
        s = np.sqrt(np.bincount(self.blocks, r * r)) + 1e-150
        value, slope, bend = (self.weights * part for part in self.profile(s, width))
        radial = np.zeros((len(s), len(u)))
        np.add.at(radial, self.blocks, self.K * (r / s[self.blocks])[:, None])
        hessian = self.K.T * (slope / s)[self.blocks] @ self.K
        hessian += radial.T * (bend - slope / s) @ radial
        if self.function != "quantile":
            return value.sum(), slope @ radial, hessian
        tilt = self.weights * (0.5 - self.parameters["quantile"])
        return value.sum() / 2 + tilt @ r, slope @ radial / 2 + tilt @ self.K, hessian / 2


class Model:
    """A complex problem is a real one on all real parts and then all imaginary parts."""

    def __init__(self, A, b, **options):
        self.options, self.A, self.n = options, dense(A), A.shape[1]
        self.complex = np.iscomplexobj(self.A) or np.iscomplexobj(b)
        self.shape = tuple(int(n) for n in str(options.get("shape", self.n)).split(","))
        weights, centred = options.get("weights", np.ones(len(b))), "intercept" in options
        self.sigma = np.ones(self.n)
        if "standardize" in options:
            self.sigma = np.sqrt(np.average(
                abs(self.A - centred * np.average(self.A, 0, weights)) ** 2, 0, weights))
        part = {key[5:]: value for key, value in options.items() if key.startswith("loss_")}
        part.update({key: options[key] for key in ("sigma", "offset") if key in options})
        self.terms = {"loss": self.term(options.get("loss", "ls"), self.A, b, weights, None, part,
                                        1.0 * centred)}
        functions = {name: h for name, h in STANDARD.items() if name in options}
        functions.update(word.split(":") for word in options.get("terms", "").split(",") if word)
        for name, function in functions.items():
            self.terms[name] = self.further(name, function)

    def term(self, function, K, b, weights, blocks, part, intercept=0.0):
        scale = np.ones(len(K)) / part.get("sigma", 1)
        K = np.c_[K, np.full(len(K), intercept)] * scale[:, None]
        shift = ((0 if function == "logpoisson" else b) - part.get("offset", 0)) * scale
        blocks = np.arange(len(K)) if blocks is None else np.unique(blocks, return_inverse=True)[1]
        weights = weights * (np.sqrt(np.bincount(blocks)) if function == "group" else 1)
        if self.complex:
            K, blocks = np.block([[K.real, -K.imag], [K.imag, K.real]]), np.tile(blocks, 2)
            shift = np.r_[shift.real, shift.imag]
        return Term(function, K, shift, weights * np.ones(blocks.max() + 1), blocks, part, b)

    def further(self, name, function):
        options = self.options
        part = {key[len(name) + 1:]: v for key, v in options.items() if key.startswith(name + "_")}
        part.update({key: options[key] for key, owner in [("p", "lp"), ("groups", "group")]
                     if name == owner and key in options})
        if function == "tv":
            part.setdefault("eps", 1e-3)
        K = part.get("operator", "gradient" if "tv" == function or name == "smooth" else "identity")
        weights = options.get(name, 1) * part.get("weights", 1)
        if "operator" not in part and name in ("l1", "l2", "lp"):
            weights = weights * options.get("penalty_factor", 1)
        K, pixels = built_in(K, self.shape, part.get("levels")) if isinstance(K, str) else (
            dense(K), None)
        if "precision" in part:
            values, vectors = np.linalg.eigh(dense(part["precision"]))
            K = (vectors * np.sqrt(np.maximum(values, 0))).T
        if "data" in part:
            return self.term(function, K, part["data"], weights, None, part)
        reference = part.get("reference", options.get("reference", 0)) * np.ones(self.n)
        blocks = part.get("groups", pixels) if function in ("group", "tv") else None
        return self.term(function, K * self.sigma, K @ reference, weights, blocks, part)

    def unknowns(self, solution):
        report = solution.report
        u = np.r_[solution.x.ravel(), report["intercept"] or 0]
        imaginary = np.r_[u.imag[:-1], report["imaginary_intercept"] or 0]
        return np.r_[u.real, imaginary] if self.complex else u

    def values(self, u):
        return {name: term.derivatives(u, 0)[0] for name, term in self.terms.items()}

    def minimum(self):
        """The objective at a point within the bounds that is optimal to about 1e-9."""
        u = np.zeros((self.n + 1) * (1 + self.complex))
        walls = [(side, self.options[key]) for side, key in [(1, "lower"), (-1, "upper")]
                 if key in self.options]

        def smoothed(u, width):
            total = [sum(parts) for parts in zip(*(term.derivatives(u, width)
                                                   for term in self.terms.values()))]
            for side, wall in walls:
                room, own = side * (u[:self.n] - wall), np.arange(self.n)
                total[0] = total[0] - width * np.log(room).sum() if room.min() > 0 else np.inf
                total[1][own] -= width * side / room
                total[2][own, own] += width / room ** 2
            return total

        for width in 10.0 ** -np.arange(12):
            for _ in range(60):
                value, gradient, hessian = smoothed(u, width)
                size = np.sqrt(np.diag(hessian)) + 1e-6
                step = np.linalg.solve(hessian / np.outer(size, size) + 1e-14 * np.eye(len(u)),
                                       -gradient / size) / size
                if -gradient @ step < 1e-13 * abs(value) + 1e-3 * width:
                    break
                t = next((t for t in 0.5 ** np.arange(50)
                          if smoothed(u + t * step, width)[0] < value), 0)
                u = u + t * step
        return sum(self.values(u).values())
