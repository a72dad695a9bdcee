"""A solver that keeps its set-up, and the single call."""
import json
import math
import warnings
from contextlib import ExitStack
from typing import Any

import numpy as np

from . import operators
from ._arrays import Layout, Shape, c_shape, extents, numbers, read, spread, vector, write
from ._forward import ForwardModel
from ._matrices import is_petsc, layouts, matrix, wrapped
from ._monitors import Monitors
from ._native import ffi, lib
from ._options import Options, as_text
from ._ranks import Array, Ranks
from ._result import ConvergenceWarning, Result, SolverWarning
from ._runtime import (Handle, calling, check, communicator, encoded, in_keywords,
                       interrupts_setting, text)

# The keywords that are Python's own, and may change from one solve to the next.
_OWN: dict[str, Any] = {"callback": None, "progress": False, "gather": True, "keep_samples": False,
                        "x0": None, "batch": False, "o": None, "report": None}


class Solver:
    """Solves with one A again and again, and keeps the set-up between the calls.

    It takes the arguments of `abpg.solve`. A dense A is not copied, and must not change while the
    solver lasts. On several ranks, close the solver or use it in a `with` block.

    >>> with Solver(np.eye(2), [2, 4], l2=1) as solver:
    ...     [solver.solve().x.round(3).tolist(), solver.solve([4, 8], l2=3).x.round(3).tolist()]
    [[1.0, 2.0], [1.0, 2.0]]
    """

    def __init__(self, A: Any, b: Any, *, comm: Any = None, **options: Any) -> None:
        if comm is None and is_petsc(A) and A.handle and A.getComm().size > 1:
            comm = A.getComm().tompi4py()
        self._ranks, self._own = Ranks(comm), dict(_OWN)
        self._solver, self._x = Handle("Abpg"), Handle("Vec")
        self._options: Options | None = None
        self._solving = self._set_up = self._rings = False
        with calling(self._ranks), ExitStack() as failing:
            failing.callback(self.close)
            check(lib.AbpgCreate(communicator(self._ranks), self._solver.out))
            self._options = Options(self._ranks, self._solver)
            options = self._spelled(options)
            self._state(A, b, options)
            self._update(None if self._rings else b, options)
            failing.pop_all()
        if self._ranks.size == 1:
            self._solver.close_with(self)
            self._x.close_with(self)

    def _spelled(self, options: dict[str, Any]) -> dict[str, Any]:
        """`lambda` needs a trailing underscore in Python."""
        self._ranks.require_same(sorted((name, value is None, value is True, value is False)
                                        for name, value in options.items()), "their keywords")
        return {name.rstrip("_"): value for name, value in options.items()}

    def _state(self, A: Any, b: Any, options: dict[str, Any]) -> None:
        """Gives the solver A, and finds the layouts of b and x."""
        ranks, jacobian = self._ranks, options.pop("jacobian", None)
        with ranks.together():
            if b is None:
                raise ValueError("there is no data: b is None")
            data = numbers(b, "b")
            if A is None:
                A = operators.from_keywords(data, options)
            operators.resolve_words(A, data, options)
            given = options.pop("shape", None)
            shape = extents(given) if given is not None else tuple(getattr(A, "dims", ()))
            if len(shape) < 2 and np.ndim(options.get("x0", 0)) > 1:
                shape = np.shape(options["x0"])
        ranks.require_same(shape, "the shape of x")
        if jacobian is None:
            self._state_operator(A, data, shape, options)
        else:
            self._state_model(A, jacobian, data, shape, options.get("x0"))
        if given is not None and self._columns.shape != shape:
            raise ValueError(f"shape is {shape}, but x has {self._columns.shape[0]} entries")
        if self._columns.shape == shape and len(shape) <= 3:
            check(lib.AbpgSetShape(self._solver.value, c_shape(shape)))

    def _state_operator(self, A: Any, data: Array, shape: Shape, options: dict[str, Any]) -> None:
        ranks = self._ranks
        if callable(A) and not hasattr(A, "shape") and not is_petsc(A):
            raise ValueError("a function in place of A needs jacobian and x0 too")
        with ExitStack() as stack:
            mat = stack.enter_context(matrix(ranks, A, "A"))
            if "grid" in options:
                grid, source = ffi.new("AbpgGrid *"), mat
                check(lib.AbpgParseGrid(communicator(ranks), b"grid",
                                        encoded(as_text(options.pop("grid")).replace(",", "x")),
                                        grid))
                mat = stack.enter_context(Handle("Mat"))
                check(lib.AbpgMatCreateOnGrid(source.value, grid[0], mat.out))
            if ranks.any(data.dtype.kind == "c") and not layouts(mat)[0].is_complex:
                mat = stack.enter_context(wrapped(mat, lib.ABPG_COMPLEX_OF_REAL))
            if options.pop("real", False) and layouts(mat)[1].is_complex:
                mat = stack.enter_context(wrapped(mat, lib.ABPG_COMPLEX_REAL_X))
            self._rows, self._columns = layouts(mat, tuple(getattr(A, "dimsd", ())), shape)
            if rings := options.pop("rings", False):
                mat = stack.enter_context(self._without_rings(mat, data, rings, options))
            check(lib.AbpgSetOperator(self._solver.value, mat.value))
            self._solver.needs["A"] = mat.needs
            check(lib.MatCreateVecs(mat.value, self._x.out, ffi.NULL))

    def _without_rings(self, projector: Handle, data: Array, rings: bool | str,
                       options: dict[str, Any]) -> Handle:
        """The library changes A, b and the weights together."""
        if rings not in (True, "broad"):
            raise ValueError(f"rings is True, False or 'broad', not {rings!r}")
        remove = lib.AbpgRemoveBroadRings if rings == "broad" else lib.AbpgRemoveRings
        given, mat, bad = options.pop("weights", None), Handle("Mat"), ffi.new("double *")
        with (self._rows.vector(self._ranks, data, "b") as b,
              self._rows.vector(self._ranks, 1 if given is None else given, "weights") as weights):
            check(remove(projector.value, b.value, weights.value, bad, mat.out))
            check(lib.AbpgSetData(self._solver.value, b.value))
            check(lib.AbpgSetWeights(self._solver.value, weights.value))
        self._rings = True
        if bad[0]:
            warnings.warn(f"{bad[0]:.0f} of the detector's pixels do not follow their neighbours, "
                          "and are left out", SolverWarning)
        return mat

    def _state_model(self, forward: Any, jacobian: Any, data: Array, shape: Shape, x0: Any) -> None:
        with self._ranks.together():
            if not callable(forward) or not callable(jacobian) or x0 is None:
                raise ValueError("a nonlinear model is two functions, A and jacobian, and needs x0")
            start = numbers(x0, "x0")
            if "c" in (start.dtype.kind, data.dtype.kind):
                raise ValueError("a nonlinear model takes real numbers")
        self._x = spread(self._ranks, start, "x0")
        with vector(self._ranks, data.reshape(-1), "b") as rows:
            self._rows, self._columns = Layout.of(rows.value), Layout.of(self._x.value, shape)
        ForwardModel(self._ranks, forward, jacobian, self._rows, self._columns).attach(self._solver)

    def _set_data(self, b: Any) -> None:
        ranks, batch = self._ranks, self._own["batch"]
        with ranks.together():
            data = numbers(b, "b")
            if batch and (data.ndim < 2 or not len(data)):
                raise ValueError("with batch, b has a row for each data set")
            if data.dtype.kind == "c" and not self._rows.is_complex:
                raise ValueError("b is complex, but this solver was made for real data")
            sets = data if batch else data[None]
        ranks.require_same(len(sets), "the number of data sets")
        with ExitStack() as stack:
            vecs = [stack.enter_context(self._rows.vector(ranks, one, "b")).value for one in sets]
            check(lib.AbpgSetData(self._solver.value, vecs[0]))
            check(lib.AbpgSetBatch(self._solver.value, len(vecs) if batch else 0, vecs))

    def _update(self, b: Any, options: dict[str, Any]) -> None:
        if self._options is None:
            raise ValueError("the solver is closed")
        if self._rings and (b is not None or options.get("loss", "ls") != "ls"
                            or options.keys() & {"weights", "offset", "intercept", "batch"}):
            raise ValueError("rings is for least squares on one b, without offset and intercept")
        if b is None and options.get("batch", self._own["batch"]) != self._own["batch"]:
            raise ValueError("batch changes only together with b")
        self._own.update({name: options.pop(name) for name in _OWN.keys() & options.keys()})
        if "quiet" in options:
            self._own["progress"] = not options.pop("quiet")
        asked = self._options.given | options.keys()
        if options.get("samples") and not asked & {"std", "resolution", "sample_file"}:
            options["std"] = True
        if b is not None:
            self._set_data(b)
        self._options.update(options, self._rows, self._columns)
        for name in "o", "report":
            if self._own[name] is not None:
                check(lib.AbpgCheckWritable(communicator(self._ranks), encoded(self._own[name]),
                                            name == "o"))
        if self._own["o"] is not None and self._own["batch"]:
            raise ValueError("o is for one data set, and does not go with batch")

    def _array(self, vec: Any) -> Array:
        own = read(vec)
        return self._ranks.join(own).reshape(self._columns.shape) if self._own["gather"] else own

    def _start(self) -> None:
        if self._own["x0"] is not None:
            with self._ranks.together():
                start = self._columns.part(numbers(self._own["x0"], "x0"), "x0")
                if start.dtype.kind == "c" and not self._columns.is_complex:
                    raise ValueError("x0 is complex, and x is real")
            write(start, self._x.value)
        if self._options and "warm_start" not in self._options.given:
            check(lib.AbpgSetWarmStart(self._solver.value, self._own["x0"] is not None))

    def _result(self, samples: list[Array]) -> Result:
        solver, json_text = self._solver.value, ffi.new("char **")
        check(lib.AbpgGetReport(solver, json_text))
        report = json.loads(text(json_text[0]))
        report.update(rows=math.prod(self._rows.shape), columns=math.prod(self._columns.shape))
        options, uncertainty = report["options"], ffi.new("AbpgUncertainty **")
        check(lib.AbpgGetUncertainty(solver, uncertainty))
        with Handle("Vec") as vec:
            check(lib.VecDuplicate(self._x.value, vec.out))

            def fetched(getter: Any, *index: int) -> Array:
                check(getter(solver, *index, vec.value))
                return self._array(vec.value)

            def stacked(getter: Any, records: list[Any]) -> Array:
                return np.array([fetched(getter, k) for k in range(len(records))])

            found = {"samples": np.array(samples)} if samples else {}
            if options["path_solutions"] and report["path"] and not report["batch"]:
                found["path_solutions"] = stacked(lib.AbpgGetPathSolution, report["path"])
            if uncertainty[0] and options["std"] and uncertainty[0].samples:
                found["std"] = fetched(lib.AbpgGetStd)
            if uncertainty[0] and options["resolution"] and uncertainty[0].probes:
                found["resolution"] = fetched(lib.AbpgGetResolution)
            if uncertainty[0] and uncertainty[0].recovered:
                found["recovered"] = fetched(lib.AbpgGetRecovered)
            x = (stacked(lib.AbpgGetBatchSolution, report["batch"]) if report["batch"]
                 else self._array(self._x.value))
        return Result(x, report, self._columns.own, **found)

    def _save(self, result: Result) -> None:
        if self._own["o"] is not None:
            shape = self._columns.shape
            check(lib.AbpgSaveVector(self._x.value, c_shape(shape if len(shape) <= 3 else ()),
                                     encoded(self._own["o"])))
        if self._own["report"] is not None:
            check(lib.AbpgSaveText(communicator(self._ranks),
                                   json.dumps(result.report, indent=2).encode() + b"\n",
                                   encoded(self._own["report"])))

    def _warn(self, result: Result, stopped: bool) -> None:
        status = ffi.new("AbpgStatus **")
        check(lib.AbpgGetStatus(self._solver.value, status))
        notes = [(note, SolverWarning)
                 for note in (*result.report["warnings"], text(status[0].writeFailure)) if note]
        if not result.converged and not stopped:
            notes.append((text(lib.AbpgReasonText(status[0].reason)), ConvergenceWarning))
        for note, category in notes:
            warnings.warn(in_keywords(note), category, stacklevel=4)

    def _run(self, b: Any, options: dict[str, Any], keep: bool) -> Result:
        with calling(self._ranks):
            if self._solving:
                raise RuntimeError("a callback cannot use the solver that called it")
            self._update(b, self._spelled(options))
            self._start()
            monitors = Monitors(self._ranks, self._solver, self._array, self._own["callback"],
                                self._own["progress"], self._own["keep_samples"])
            self._solving = True
            try:
                with interrupts_setting(monitors.stop):
                    if keep and not self._set_up:
                        check(lib.AbpgSetUp(self._solver.value, self._x.value))
                        self._set_up = True
                    check(lib.AbpgSolve(self._solver.value, self._x.value))
            finally:
                self._solving = False
                monitors.finish()
            result = self._result(monitors.samples)
            self._save(result)
            self._warn(result, self._ranks.any(monitors.stop[0] != 0))
        return result

    def solve(self, b: Any = None, **options: Any) -> Result:
        """Solves with new data and options, which then stay in force.

        New data, positive weights, tolerances, limits and x0 keep the set-up. With
        warm_start=True, a solve starts from the last one's x.
        """
        return self._run(b, options, keep=True)

    def close(self) -> None:
        """Frees the solver's memory. It is collective."""
        with calling(self._ranks):
            if self._solving:
                raise RuntimeError("a callback cannot close the solver that called it")
            if self._options is not None:
                self._options.clear()
            self._options = None
            self._solver.close()
            self._x.close()
            self._solver.needs.clear()

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def solve(A: Any, b: Any, *, comm: Any = None, **options: Any) -> Result:
    """Minimises loss(Ax, b) plus the priors that the keywords name.

    A is an array, a sparse matrix, anything with shape, matvec and rmatvec, a petsc4py Mat, or a
    file. With jacobian and x0 it is a function of x. The keywords are the options of the program
    `abpg solve`, without the dash and without abpg_, and an array stands for a file. Besides:

    callback      gets an `Iterate` at each iteration, and stops the solve by returning True
    progress      shows a line of progress
    keep_samples  keeps the posterior's samples in the result
    comm          an mpi4py communicator; each rank passes its own rows of A and b
    gather        if False, each rank gets only its own entries of x

    Bad input raises ValueError. A solve that does not converge gives a ConvergenceWarning.

    >>> solve(np.eye(3), [3, 0.5, -2], l1=1).x.round(3).tolist()
    [2.0, 0.0, -1.0]
    """
    with Solver(A, b, comm=comm, **options) as solver:
        return solver._run(None, {}, keep=False)
