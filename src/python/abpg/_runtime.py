"""Calls into C: starting MPI and PETSc, taking turns, errors, and who frees what."""
import atexit
import os
import re
import signal
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ._native import ffi, lib
from ._ranks import ALONE, Ranks

VERSION: str = ffi.string(lib.ABPG_VERSION).decode()

# A process on its own needs no helper daemon, no network and no session folder.
_SINGLETON = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_orte_create_session_dirs": "0",
              "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
_LAUNCHED = any(name in os.environ
                for name in ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "PMI_FD"))


class _State:
    lock = threading.RLock()  # PETSc is not thread-safe
    started = stopped = catching = False
    ranks = ALONE  # of the innermost call
    failure: BaseException | None = None  # of a callback, until C has returned


def text(pointer: Any) -> str:
    return str(ffi.string(pointer).decode(errors="replace")) if pointer else ""


def encoded(value: Any) -> bytes:
    word = os.fsencode(value)
    if b"\0" in word:
        raise ValueError(f"{value!r} has a null character")
    return word


def in_keywords(message: str) -> str:
    """A message of the library, with the options spelled as in Python."""
    return re.sub(r"(?<![^\s(])-(?!inf|nan)(?:abpg_)?([a-z]\w*)(?![.\w]\w)", r"\1", message)


def _environment() -> dict[bytes, bytes]:
    """As C sees it, which os.environ does not."""
    entries: list[bytes] = []
    while lib.environ[len(entries)]:
        entries.append(ffi.string(lib.environ[len(entries)]))
    return dict(entry.partition(b"=")[::2] for entry in entries)


def _start() -> None:
    before = _environment()
    if not _LAUNCHED:
        os.unsetenv("SLURM_NODELIST")
        for name in _SINGLETON.keys() - os.environ.keys():
            os.putenv(name, _SINGLETON[name])
    code = lib.GlueStart()
    # With what MPI leaves there, a child process could not start MPI.
    if not _LAUNCHED:
        after = _environment()
        for added in after.keys() - before.keys():
            os.unsetenv(added)
        for changed, value in before.items() - after.items():
            os.putenv(changed, value)
    if code:
        raise RuntimeError("MPI or PETSc does not start; has MPI been finalized?")
    _State.started = True
    atexit.register(_stop)


def _stop() -> None:
    # A daemon thread may still be solving.
    if _State.lock.acquire(blocking=False):
        _State.stopped = True
        lib.GlueStop()
        _State.lock.release()


def communicator(ranks: Ranks) -> Any:
    return lib.GlueComm(-1 if ranks.comm is None else ranks.comm.py2f())


@contextmanager
def calling(ranks: Ranks = ALONE) -> Iterator[None]:
    """Every call into C is inside this."""
    with _State.lock:
        if _State.stopped:
            raise RuntimeError("abpg has been shut down, since Python is ending")
        if not _State.started:
            _start()
        outer, _State.ranks = _State.ranks, ranks
        lib.GlueEnter(ranks.size)
        try:
            yield
        finally:
            lib.GlueLeave(ranks.size)
            _State.ranks = outer


def check(code: int) -> None:
    """Raises a callback's exception, or else the one that suits an error code."""
    if not code and _State.failure is None:
        return
    involved = ffi.new("int *")
    message = in_keywords(text(lib.GlueTakeError(involved))) or f"PETSc's error {code}"
    failure, _State.failure = _State.failure, None
    if failure is not None:
        raise failure
    if 0 < involved[0] < _State.ranks.size:  # The others may be waiting.
        print(f"abpg: {message}", file=sys.stderr, flush=True)
        _State.ranks.comm.Abort(4)
    kinds = {lib.PETSC_ERR_USER_INPUT: ValueError, lib.PETSC_ERR_MEM: MemoryError,
             lib.PETSC_ERR_FILE_WRITE: OSError}
    raise kinds.get(code, RuntimeError)(message)


def callback(function: Callable[..., None]) -> Callable[..., None]:
    """Gives a function to C under its name. It gets the context's object in place of the last
    argument, and must raise on all ranks or none."""
    def guarded(*arguments: Any) -> int:
        try:
            if _State.failure is None:
                function(*arguments[:-1], ffi.from_handle(arguments[-1]))
        except BaseException as error:
            _State.failure = error
        return 0 if _State.failure is None else int(lib.PETSC_ERR_USER)

    def interrupted(kind: Any, error: BaseException, traceback: Any) -> None:
        _State.failure = error

    ffi.def_extern(function.__name__, error=lib.PETSC_ERR_USER, onerror=interrupted)(guarded)
    return function


@contextmanager
def interrupts_setting(flag: Any) -> Iterator[None]:
    """Ctrl-C sets the flag, unless the user has a handler for it."""
    catches = (not _State.catching and threading.current_thread() is threading.main_thread()
               and signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    if catches:
        _State.catching = True
        lib.GlueCatchInterrupt(flag)
    try:
        yield
    finally:
        if catches:
            lib.GlueReleaseInterrupt()
            _State.catching = False


class Handle:
    """Owns a Vec, a Mat or an Abpg, and the Python objects that it points into."""

    def __init__(self, kind: str) -> None:
        self.out = ffi.new(kind + " *")
        self.needs: dict[str, Any] = {}
        self._destroy = getattr(lib, kind + "Destroy")

    @property
    def value(self) -> Any:
        return self.out[0]

    def name(self, name: str) -> None:
        """For messages."""
        check(lib.PetscObjectSetName(ffi.cast("PetscObject", self.value), encoded(name)))

    def close(self) -> None:
        with _State.lock:
            if not _State.stopped:
                self._destroy(self.out)

    def close_with(self, owner: object) -> None:
        weakref.finalize(owner, self.close).atexit = False

    def __enter__(self) -> "Handle":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


# Under a launcher, starting is collective. Later, only some of the ranks might come to it.
if _LAUNCHED:
    _start()
