"""Solves large inverse problems, min loss(Ax) + priors, in one process or on MPI ranks.

>>> import abpg
>>> result = abpg.solve([[1, 0], [0, 1], [1, 1]], [1, 2, 3])
>>> result.converged, result.x.round(3).tolist()
(True, [1.0, 2.0])
"""
from ._arrays import load
from ._result import ConvergenceWarning, Iterate, Result, SolverWarning
from ._runtime import VERSION as __version__
from ._solver import Solver, solve
from .operators import Convolution, Fourier, Projector

__all__ = ["ConvergenceWarning", "Convolution", "Fourier", "Iterate", "Projector", "Result",
           "Solver", "SolverWarning", "__version__", "load", "solve"]
