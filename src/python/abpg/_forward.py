"""A nonlinear model: a function of x, and one that gives its Jacobian."""
from collections.abc import Callable
from typing import Any

from ._arrays import Layout, read, write
from ._matrices import evaluated, matrix
from ._native import ffi, lib
from ._ranks import Array, Ranks
from ._runtime import Handle, callback, check


class ForwardModel:
    """Both functions get all of x in its shape, and return this rank's rows."""

    def __init__(self, ranks: Ranks, forward: Callable[[Array], Any],
                 jacobian: Callable[[Array], Any], b: Layout, x: Layout) -> None:
        self.ranks, self.forward, self.jacobian, self.b, self.x = ranks, forward, jacobian, b, x
        self.needs: Any = None  # of the latest Jacobian

    def attach(self, solver: Handle) -> None:
        context = solver.needs["A"] = ffi.new_handle(self)
        check(lib.AbpgSetForwardModel(solver.value, lib.on_forward, lib.on_jacobian, context))

    def point(self, x: Any) -> Array:
        return self.ranks.join(read(x)).reshape(self.x.shape)


@callback
def on_forward(x: Any, y: Any, model: ForwardModel) -> None:
    point = model.point(x)
    with model.ranks.together():
        write(evaluated(model.forward, point, model.b.own.stop - model.b.own.start, float,
                        "the forward model"), y)


@callback
def on_jacobian(x: Any, result: Any, model: ForwardModel) -> None:
    point = model.point(x)
    with model.ranks.together():
        value = model.jacobian(point)
    mat = matrix(model.ranks, value, "the Jacobian")
    check(lib.MatDestroy(result))
    result[0], model.needs = mat.value, mat.needs
