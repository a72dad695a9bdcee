"""What follows a solve as it runs: the user's callback, the progress line, and the samples."""
import math
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

from ._native import ffi, lib
from ._ranks import Array, Ranks
from ._result import Iterate
from ._runtime import Handle, callback, check, text


class Monitors:
    def __init__(self, ranks: Ranks, solver: Handle, array_of: Callable[[Any], Array],
                 user: Callable[[Iterate], object] | None, progress: bool, sampling: bool) -> None:
        self.ranks, self.array_of, self.user = ranks, array_of, user
        self.samples: list[Array] = []
        self.stop = ffi.new("sig_atomic_t *")
        self._started = time.monotonic()
        self._shown = -math.inf
        self._context = ffi.new_handle(self)
        for setter, function, wanted in ((lib.AbpgSetMonitor, lib.on_iterate, user is not None),
                                         (lib.AbpgSetProgress, lib.on_progress, progress),
                                         (lib.AbpgSetSampleMonitor, lib.on_sample, sampling)):
            check(setter(solver.value, function if wanted else ffi.NULL, self._context))
        check(lib.AbpgSetStopFlag(solver.value, self.stop))

    def show(self, status: Any) -> None:
        seconds = time.monotonic() - self._started
        if self.ranks.rank or seconds < self._shown + 0.2:
            return
        self._shown = seconds
        name, error = (("residual", status.residual) if math.isnan(status.gap)
                       else ("relative gap", status.relativeGap))
        if not math.isnan(status.change):
            name, error = "change to come", status.change
        line = (f"iteration {status.iterations}  objective {status.objective:.9g}  "
                f"{name} {error:.1e}")
        if status.pathLength:
            line = f"weight {status.pathIndex}/{status.pathLength}  {line}"
        if status.stage:
            line = f"{text(status.stage)} {status.stageDone}/{status.stageLength}"
        print(f"\r{line}  {seconds:.1f} s".ljust(80), end="", file=sys.stderr, flush=True)

    def finish(self) -> None:
        """Collective. Raises KeyboardInterrupt after any rank's Ctrl-C."""
        self._context = None
        if self._shown >= 0:
            print(file=sys.stderr)
        if self.ranks.any(self.stop[0] == signal.SIGINT):
            raise KeyboardInterrupt


@callback
def on_iterate(status: Any, x: Any, monitors: Monitors) -> None:
    iterate = Iterate(status.iterations, monitors.array_of(x), status.objective,
                      status.relativeGap, status.residual, status.weight)
    with monitors.ranks.together():
        if monitors.user and monitors.user(iterate) and not monitors.stop[0]:
            monitors.stop[0] = -1


@callback
def on_progress(status: Any, monitors: Monitors) -> None:
    with monitors.ranks.together():
        monitors.show(status)


@callback
def on_sample(index: int, sample: Any, monitors: Monitors) -> None:
    monitors.samples.append(monitors.array_of(sample))
