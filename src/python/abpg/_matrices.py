"""From every kind of operator to a Mat."""
import abc
from typing import Any

import numpy as np

from ._arrays import Layout, Shape, is_path, numbers, read, write
from ._native import ffi, lib
from ._ranks import Array, Ranks
from ._runtime import Handle, callback, check, communicator, encoded

INDEX = np.dtype(f"i{ffi.sizeof('PetscInt')}")


class BuiltIn(abc.ABC):
    """An operator that the library applies itself."""

    @abc.abstractmethod
    def _create(self, ranks: Ranks) -> Handle:
        """Collective. Its Mat."""


def is_petsc(value: Any) -> bool:
    return hasattr(value, "handle") and hasattr(value, "multTranspose")


def wrapped(inner: Handle, form: int) -> Handle:
    """A complex Mat in place of `inner`."""
    outer = Handle("Mat")
    outer.needs = inner.needs
    with inner:
        check(lib.AbpgMatCreateComplex(inner.value, form, outer.out))
    return outer


def layouts(mat: Handle, data: Shape = (), image: Shape = ()) -> tuple[Layout, Layout]:
    """Of b and of x. A shape of another size is passed over."""
    with Handle("Vec") as x, Handle("Vec") as b:
        check(lib.MatCreateVecs(mat.value, x.out, b.out))
        return Layout.of(b.value, data), Layout.of(x.value, image)


def _stored(ranks: Ranks, value: Any, name: str, whole: bool) -> Handle:
    with ranks.together():
        sparse = hasattr(value, "tocsr")
        rows = value.tocsr() if sparse else numbers(value, name)
        if rows.ndim != 2:
            raise ValueError(f"{name} must have 2 dimensions, not the shape {rows.shape}")
        if 2 * max(rows.shape) > np.iinfo(INDEX).max:
            raise ValueError(f"{name} is too large for the indices of this PETSc")
    if whole:
        ranks.require_same(rows.shape, f"the shape of {name}")
    kinds = ranks.each((rows.dtype.kind == "c", rows.dtype.char not in "fF"))
    is_complex, double = map(any, zip(*kinds))
    dtype = ("fd", "FD")[is_complex][double]
    # A complex entry is two columns.
    width, own = 1 + is_complex, ranks.share(rows.shape[1])
    with ranks.together():
        if whole and ranks.size > 1:
            rows = rows[ranks.share(rows.shape[0])]
        if sparse and not rows.has_canonical_format:
            rows = rows.astype(dtype)
            rows.sum_duplicates()
        values = np.require(rows.data if sparse else rows, dtype, ["C", "A"])
        parts = {"values": ffi.from_buffer(values), "name": ffi.from_buffer(encoded(name) + b"\0")}
        if sparse:
            indices = (2 * rows.indices[:, None] + [0, 1]).ravel() if is_complex else rows.indices
            parts["indices"] = ffi.from_buffer("PetscInt[]", np.ascontiguousarray(indices, INDEX))
            parts["starts"] = ffi.from_buffer("int64_t[]", width * rows.indptr.astype(np.int64))
    described = ffi.new("AbpgRows *", dict(parts, rows=rows.shape[0], single=not double,
                                           columns=width * rows.shape[1],
                                           ownColumns=width * (own.stop - own.start)))
    mat = Handle("Mat")
    mat.needs["rows"] = None if sparse else parts
    check(lib.AbpgMatCreateFromRows(communicator(ranks), described, mat.out))
    return wrapped(mat, lib.ABPG_COMPLEX_ENTRIES) if is_complex else mat


def evaluated(function: Any, argument: Array, size: int, dtype: Any, name: str) -> Array:
    """What a user's function returns, which must be so many numbers."""
    result = numbers(function(argument), f"the result of {name}").reshape(-1)
    if result.size != size:
        raise ValueError(f"{name} returned {result.size} entries, not {size}")
    if result.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        if result.imag.any():
            raise ValueError(f"{name} returned complex numbers, where real ones belong")
        result = result.real
    return result.astype(dtype, copy=False)


class _MatrixFree:
    """Each rank's operator takes all of x to that rank's rows, or if it is `whole` to all rows."""

    def __init__(self, ranks: Ranks, operator: Any, name: str, whole: bool) -> None:
        self.ranks, self.operator, self.name = ranks, operator, name
        with ranks.together():
            self.height, self.width = map(int, operator.shape)
            is_complex = np.dtype(getattr(operator, "dtype", float)).kind == "c"
        ranks.require_same((self.height * whole, self.width), f"the shape of {name}")
        self.dtype: np.dtype[Any] = np.dtype(complex if ranks.any(is_complex) else float)
        self.rows = ranks.share(self.height) if whole else slice(0, self.height)
        self.columns = ranks.share(self.width)

    def forward(self, own: Array) -> Array:
        x = self.ranks.join(own)
        with self.ranks.together():
            y = evaluated(self.operator.matvec, x, self.height, self.dtype, f"{self.name}.matvec")
        return y[self.rows]

    def adjoint(self, own: Array) -> Array:
        y = own
        if own.size < self.height:
            y = np.zeros(self.height, self.dtype)
            y[self.rows] = own
        with self.ranks.together():
            x = evaluated(self.operator.rmatvec, y, self.width, self.dtype, f"{self.name}.rmatvec")
        return self.ranks.sum(x)[self.columns]


@callback
def on_product(adjoint: int, source: Any, target: Any, shell: _MatrixFree) -> None:
    product = (shell.adjoint if adjoint else shell.forward)(read(source).view(shell.dtype))
    write(np.ascontiguousarray(product).view(float), target)


def _shell(ranks: Ranks, operator: Any, name: str, whole: bool) -> Handle:
    shell = _MatrixFree(ranks, operator, name, whole)
    width = shell.dtype.itemsize // 8
    mat = Handle("Mat")
    mat.needs["context"] = ffi.new_handle(shell)
    mat.needs["shell"] = ffi.new("GlueShell *", (lib.on_product, mat.needs["context"]))
    sizes = [width * (part.stop - part.start) for part in (shell.rows, shell.columns)]
    check(lib.GlueMatCreateShell(communicator(ranks), *sizes, mat.needs["shell"], mat.out))
    return wrapped(mat, lib.ABPG_COMPLEX_ACTION) if width == 2 else mat


def _borrowed(ranks: Ranks, value: Any, name: str, whole: bool) -> Handle:
    from petsc4py import PETSc
    ours = (lib.PETSC_VERSION_MAJOR, lib.PETSC_VERSION_MINOR), INDEX, np.dtype(float)
    with ranks.together():
        if (PETSc.Sys.getVersion()[:2], PETSc.IntType, PETSc.ScalarType) != ours:
            raise ValueError(f"{name} is of another PETSc than the one that abpg was built with")
        if not value.handle or value.getComm().size != ranks.size:
            raise ValueError(f"{name} must be a Mat on the {ranks.size} ranks of the solve")
    mat = Handle("Mat")
    mat.out[0] = ffi.cast("Mat", value.handle)
    check(lib.PetscObjectReference(ffi.cast("PetscObject", mat.value)))
    return mat


def _loaded(ranks: Ranks, path: Any, name: str, whole: bool) -> Handle:
    mat = Handle("Mat")
    check(lib.AbpgLoadMatrix(communicator(ranks), encoded(path), mat.out))
    return mat


def _built_in(ranks: Ranks, operator: BuiltIn, name: str, whole: bool) -> Handle:
    return operator._create(ranks)


def matrix(ranks: Ranks, value: Any, name: str, whole: bool = False) -> Handle:
    """Collective. From each rank's own rows, or with `whole` from all rows on every rank."""
    create = (_built_in if isinstance(value, BuiltIn) else _loaded if is_path(value)
              else _borrowed if is_petsc(value) else _shell if hasattr(value, "rmatvec")
              else _stored)
    ranks.require_same(create.__name__[1:], f"the kind of {name}")
    return create(ranks, value, name, whole)
