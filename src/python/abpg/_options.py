"""Keywords to options. The library says which names it has, and what each takes."""
import difflib
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ._arrays import Layout, is_path, numbers, spread
from ._matrices import matrix
from ._native import ffi, lib
from ._ranks import Ranks
from ._runtime import Handle, check, encoded, text

_PRECONDITIONER = "metric_pc_", "metric_mg_", "metric_mat_", "metric_sub_"
_serial_numbers = itertools.count()


def as_text(value: Any) -> str:
    """A value as the program would be given it."""
    if is_path(value):
        return os.fsdecode(value)
    if isinstance(value, Mapping):
        return ",".join(f"{name}:{function}" for name, function in value.items())
    if isinstance(value, (bool, np.bool_)):
        return str(value).lower()
    if np.ndim(value) or isinstance(value, range):
        return ",".join(map(as_text, value))
    number = float(value)
    return str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)


def _labelled(value: Any, name: str) -> Any:
    """Groups and folds may be named by words."""
    if name.endswith(("groups", "folds")) and not is_path(value):
        labels = np.asarray(value)
        if labels.dtype.kind in "OSU":
            return np.unique(labels, return_inverse=True)[1]
    return value


class Options:
    """Those of one solver."""

    def __init__(self, ranks: Ranks, solver: Handle) -> None:
        self.ranks, self.solver = ranks, solver
        self.given: set[str] = set()
        self._prefix = f"python{next(_serial_numbers)}_"
        check(lib.AbpgSetOptionsPrefix(solver.value, self._prefix.encode()))

    def _kind(self, name: str) -> int:
        kind = ffi.new("AbpgOptionKind *")
        check(lib.AbpgGetOptionKind(self.solver.value, encoded(name), kind))
        return int(kind[0])

    def _listed(self, getter: Any, outputs: int) -> Iterator[str]:
        words = [ffi.new("char **") for _ in range(outputs)]
        for index in itertools.count():
            check(getter(self.solver.value, index, *words))
            if not words[0][0]:
                return
            yield text(words[0][0])

    def _unknown(self, name: str) -> TypeError:
        near = difflib.get_close_matches(name, list(self._listed(lib.AbpgGetOption, 2)), 1)
        return TypeError(f"abpg has no option {name!r}"
                         + (f"; did you mean {near[0]!r}?" if near else ""))

    def _in_database(self, name: str) -> bytes:
        return encoded(f"-{self._prefix}abpg_{name}")

    def _set_text(self, name: str, value: Any) -> None:
        with self.ranks.together():
            try:
                word = encoded(as_text(value))
            except TypeError:
                raise ValueError(f"{name} takes numbers or words, not {value!r}") from None
        self.ranks.require_same(word.decode(errors="replace"), name)
        if name.startswith(_PRECONDITIONER):
            check(lib.PetscOptionsSetValue(ffi.NULL, self._in_database(name), word))
        else:
            check(lib.AbpgSetOption(self.solver.value, encoded(name), word))

    def _set_matrix(self, name: str, value: Any) -> None:
        with Handle("Mat") if value is None else matrix(self.ranks, value, name, True) as mat:
            check(lib.AbpgSetMatrixOption(self.solver.value, encoded(name), mat.value))
            self.solver.needs[name] = mat.needs

    def _vector(self, name: str, value: Any, kind: int, b: Layout, x: Layout) -> Handle:
        if value is None:
            return Handle("Vec")
        with self.ranks.together():
            values = numbers(_labelled(value, name), name)
        if kind == lib.ABPG_OPTION_VECTOR and values.size != np.prod(x.shape):
            return spread(self.ranks, values, name)
        if kind == lib.ABPG_OPTION_VECTOR and not name.endswith(("weights", "groups")):
            values = values.reshape(-1)
        return (b if kind == lib.ABPG_OPTION_ROWS else x).vector(self.ranks, values, name)

    def _set(self, name: str, value: Any, b: Layout, x: Layout) -> None:
        kind = lib.ABPG_OPTION_TEXT if name.startswith(_PRECONDITIONER) else self._kind(name)
        if kind == lib.ABPG_OPTION_UNKNOWN:
            raise self._unknown(name)
        is_word = isinstance(value, str) and value.isalnum()
        if kind == lib.ABPG_OPTION_TEXT or (kind == lib.ABPG_OPTION_OPERATOR and is_word):
            if value is not None:
                self._set_text(name, value)
        elif kind in (lib.ABPG_OPTION_MATRIX, lib.ABPG_OPTION_OPERATOR):
            self._set_matrix(name, value)
        else:
            with self._vector(name, value, kind, b, x) as vec:
                check(lib.AbpgSetVectorOption(self.solver.value, encoded(name), vec.value))

    def _require_weights(self, names: Iterable[str]) -> None:
        """A prior's part without its weight would have no effect."""
        short = {"p": "lp", "groups": "group"}
        for name in names:
            term = short.get(name, name.rpartition("_")[0])
            if (term in ("l1", "l2", "lp", "group", "tv", "smooth")
                    and not self.given & {term, f"{term}_follow"}):
                raise ValueError(f"{name} needs the weight {term} too")

    def update(self, options: dict[str, Any], b: Layout, x: Layout) -> None:
        """Collective. Terms are declared first, since they add names."""
        for name in sorted(options, key=lambda name: (name != "terms", name)):
            self._set(name, options[name], b, x)
            (self.given.discard if options[name] is None else self.given.add)(name)
        self._require_weights(self.given & options.keys())

    def clear(self) -> None:
        for name in self.given:
            if name.startswith(_PRECONDITIONER):
                check(lib.PetscOptionsClearValue(ffi.NULL, self._in_database(name)))
