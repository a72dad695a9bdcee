"""The processes that share a solve: one alone, or those of an mpi4py communicator."""
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def _pickled(error: BaseException) -> bytes:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__} on another rank: {error}")
    return pickle.dumps(error)


class Ranks:
    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not (hasattr(comm, "py2f") and comm):
            raise TypeError(f"comm must be an mpi4py communicator, not {comm!r}")
        self.comm: Any = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def share(self, total: int) -> slice:
        """This rank's part of an even split, as PETSc makes it."""
        each, more = divmod(total, self.size)
        first = self.rank * each + min(self.rank, more)
        return slice(first, first + each + (self.rank < more))

    def each(self, value: Any) -> list[Any]:
        return [value] if self.size == 1 else list(self.comm.allgather(value))

    def any(self, condition: bool) -> bool:
        return bool(condition if self.size == 1 else self.sum(np.array([condition], "i"))[0])

    def sum(self, values: Array) -> Array:
        if self.size == 1:
            return values
        total = np.empty(values.shape, values.dtype)
        self.comm.Allreduce(np.ascontiguousarray(values), total)
        return total

    def join(self, part: Array) -> Array:
        """The ranks' parts of a vector, one after the other."""
        if self.size == 1:
            return part
        counts = np.empty(self.size, np.int64)
        self.comm.Allgather(np.array([part.size], np.int64), counts)
        whole = np.empty(counts.sum(), part.dtype)
        self.comm.Allgatherv(part, (whole, counts.tolist()))
        return whole

    def require_same(self, value: Any, what: str) -> None:
        values = self.each(value)
        other = next((k for k in range(1, self.size) if values[k] != values[0]), None)
        if other:
            raise ValueError(f"the ranks differ in {what}: rank 0 has {values[0]}, and rank "
                             f"{other} has {values[other]}")

    @contextmanager
    def together(self) -> Iterator[None]:
        """An exception in the block, which must not communicate, is raised on all ranks."""
        try:
            yield
        except BaseException as error:
            if self.size > 1:
                self.any(True)
                self.each(_pickled(error))
            raise
        if self.any(False):
            raise pickle.loads(next(filter(None, self.each(None))))


ALONE = Ranks()
