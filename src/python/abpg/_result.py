"""What a solve gives back."""
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._ranks import Array


class SolverWarning(UserWarning):
    """A solve was valid, but is probably not what was meant."""


class ConvergenceWarning(SolverWarning):
    """A solve ended before it met its tolerance."""


@dataclass(frozen=True)
class Iterate:
    """What a callback gets. A figure that does not apply is NaN."""

    iteration: int
    x: Array
    objective: float
    relative_gap: float
    residual: float
    weight: float  # on a path


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The solution and its report. What was not asked for is None.

    x has a row for each data set of a batch. `path_solutions` has one for each weight, and
    `samples` one for each sample. With gather=False these are flat, and hold only the entries
    `own` of the unknowns.
    """

    x: Array
    report: dict[str, Any]
    own: slice
    path_solutions: Array | None = None
    std: Array | None = None
    resolution: Array | None = None
    recovered: Array | None = None
    samples: Array | None = None

    @property
    def converged(self) -> bool:
        return bool(self.report["status"] == "converged")

    @property
    def intercept(self) -> Any:
        """0 without one, and an array for a batch."""
        values = np.array([complex(fit["intercept"] or 0, fit["imaginary_intercept"] or 0)
                           for fit in self.report["batch"] or [self.report]])
        values = values if self.report["imaginary_intercept"] is not None else values.real
        return values if self.report["batch"] else values.item()

    @property
    def path(self) -> list[dict[str, Any]] | None:
        """A record for each weight, which pandas.DataFrame takes."""
        records: list[dict[str, Any]] | None = self.report["path"]
        return records

    @property
    def weight(self) -> float | None:
        """The one that a path chose."""
        return next((point["weight"] for point in self.path or () if point["chosen"]), None)

    def __repr__(self) -> str:
        report = self.report
        figures = {"objective": report["objective"], "relative gap": report["relative_gap"],
                   "weight": self.weight, "seconds": sum(report["seconds"].values())}
        parts = [f"{report['status']} after {report['iterations']} iterations",
                 f"x of shape {self.x.shape}"]
        parts += [f"{name} {value:.{7 if name == 'objective' else 3}g}"
                  for name, value in figures.items() if value is not None]
        parts += [f"with {name}" for name, value in vars(self).items()
                  if name != "x" and hasattr(value, "shape")]
        return f"<abpg.Result: {', '.join(parts)}>"
