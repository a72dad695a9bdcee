"""Between NumPy's arrays and PETSc's vectors."""
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._native import ffi, lib
from ._ranks import ALONE, Array, Ranks
from ._runtime import Handle, calling, check, communicator, encoded

Shape = tuple[int, ...]


def is_path(value: object) -> bool:
    return isinstance(value, (str, os.PathLike))


def numbers(value: Any, name: str) -> Array:
    """Any array of numbers, without a copy. A path is read."""
    if is_path(value):
        try:
            return np.array(float(value))
        except (TypeError, ValueError):
            return load(value)
    if isinstance(value, np.ma.MaskedArray) and np.any(value.mask):
        raise ValueError(f"{name} has masked entries; fill them, and give their rows the weight 0")
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        try:
            return array.astype(float)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold numbers, not {array.dtype}") from None
    return array


def extents(shape: Any) -> Shape:
    given = np.atleast_1d(shape)
    if given.ndim > 1 or given.dtype.kind not in "iu" or not ((given > 0) & (given < 2**31)).all():
        raise ValueError(f"a shape is a few positive integers, not {shape!r}")
    return tuple(given.tolist())


def c_shape(shape: Shape) -> Any:
    if len(shape) > 3:
        raise ValueError(f"an image has 1 to 3 dimensions, not the shape {shape}")
    return ffi.new("AbpgShape *", (len(shape), shape))[0]


def shape_of(shape: Any) -> Shape:
    return tuple(shape.extents[0:shape.dimensions])


def _extent(vec: Any) -> tuple[slice, bool]:
    """The entries that this rank owns, and whether they are complex."""
    ends, is_complex = ffi.new("PetscInt[2]"), ffi.new("PetscBool *")
    check(lib.VecGetOwnershipRange(vec, ends, ends + 1))
    check(lib.AbpgVecIsComplex(vec, is_complex))
    return slice(ends[0] >> is_complex[0], ends[1] >> is_complex[0]), bool(is_complex[0])


def _view(pointer: Any, vec: Any) -> Array:
    own, is_complex = _extent(vec)
    dtype: np.dtype[Any] = np.dtype(complex if is_complex else float)
    size = (own.stop - own.start) * dtype.itemsize
    return np.frombuffer(ffi.buffer(pointer[0], size), dtype) if size else np.empty(0, dtype)


def read(vec: Any) -> Array:
    """A copy of this rank's entries."""
    pointer = ffi.new("double **")
    check(lib.VecGetArrayRead(vec, pointer))
    values = _view(pointer, vec).copy()
    check(lib.VecRestoreArrayRead(vec, pointer))
    return values


def write(values: Array, vec: Any) -> None:
    pointer = ffi.new("double **")
    check(lib.VecGetArray(vec, pointer))
    _view(pointer, vec)[:] = values
    check(lib.VecRestoreArray(vec, pointer))


def vector(ranks: Ranks, own: Array, name: str) -> Handle:
    """From each rank's entries."""
    create = lib.AbpgVecCreateComplex if ranks.any(own.dtype.kind == "c") else lib.VecCreateMPI
    vec = Handle("Vec")
    check(create(communicator(ranks), own.size, lib.PETSC_DECIDE, vec.out))
    vec.name(name)
    write(own, vec.value)
    return vec


def spread(ranks: Ranks, whole: Array, name: str) -> Handle:
    """From an array that every rank has."""
    ranks.require_same(whole.size, f"the size of {name}")
    return vector(ranks, whole.reshape(-1)[ranks.share(whole.size)], name)


@dataclass
class Layout:
    """How b or x lies on the ranks."""

    own: slice
    shape: Shape
    is_complex: bool

    @classmethod
    def of(cls, vec: Any, shape: Shape = ()) -> "Layout":
        size = ffi.new("PetscInt *")
        check(lib.VecGetSize(vec, size))
        own, is_complex = _extent(vec)
        total = size[0] >> is_complex
        return cls(own, shape if shape and math.prod(shape) == total else (total,), is_complex)

    def part(self, values: Array, name: str) -> Array:
        """This rank's entries of the whole, of its last axes, of a number, or of just those."""
        count, wanted = self.own.stop - self.own.start, [n for n in self.shape if n > 1]
        if values.ndim == 0:
            return np.broadcast_to(values, count)
        if values.size == math.prod(self.shape):
            found = [n for n in values.shape if n > 1]
            if len(found) == len(wanted) and found != wanted:
                raise ValueError(f"{name} has the shape {values.shape}, not {self.shape}; is it "
                                 "transposed?")
            return values.reshape(-1)[self.own]
        if values.shape == self.shape[-values.ndim:]:
            return np.broadcast_to(values, self.shape).reshape(-1)[self.own]
        if values.size != count:
            raise ValueError(f"{name} has the shape {values.shape}, where {count} entries belong")
        return values.reshape(-1)

    def vector(self, ranks: Ranks, value: Any, name: str) -> Handle:
        with ranks.together():
            own = self.part(numbers(value, name), name)
        return vector(ranks, own, name)


def load(path: "str | os.PathLike[str]") -> Array:
    """Reads an array in any format that the program reads. FILE:NAME picks one of several."""
    shape = ffi.new("AbpgShape *")
    with calling(), Handle("Vec") as vec:
        check(lib.AbpgLoadVector(communicator(ALONE), encoded(path), lib.ABPG_ARRAY_ANY, vec.out,
                                 shape))
        return read(vec.value).reshape(shape_of(shape) or -1)
