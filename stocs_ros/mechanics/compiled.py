"""Compiling inner loops with Numba, once for each version of their source."""

import hashlib
import inspect
import os
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from stocs_ros.mechanics.numba_cache import ForgivingCache, event, numba

# Rounding may differ, but infinities and NaNs keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, "_nrt": False}
_SHARED = Path(__file__).with_name("stepping")

Item = TypeVar("Item")
Result = TypeVar("Result")


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached in the user's cache folder, for a function that writes into arrays and makes none.

    That lets it go without Numba's reference counts, which otherwise take more time than the arithmetic.

    Numba's own cache notices a change to a function's file, but not to the files of the functions that it calls.
    So this one is kept under a digest of all the compiled source in the function's folder and in `stepping`.
    """
    users_choice = numba.config.CACHE_DIR
    root = users_choice or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "stocs_ros"
    numba.config.CACHE_DIR = str(Path(root, _digest(Path(inspect.getfile(function)).parent)))
    dispatcher = numba.njit(function, **_OPTIONS)
    with suppress(RuntimeError):  # no folder can be written, so every process compiles for itself
        dispatcher._cache = ForgivingCache(function)
    numba.config.CACHE_DIR = users_choice
    return dispatcher


def on_two_cores(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map`, for a function that spends its time in compiled code, which lets go of Python's lock."""
    waiting, results = iter(range(len(items))), dict[int, Result]()

    def work() -> None:
        for index in waiting:
            results[index] = function(items[index])

    helping = _other_core(os.getpid()).submit(work)
    try:
        work()
    finally:
        if not helping.cancel():  # on a busy machine it may not even have begun
            helping.result()
    return [results[index] for index in range(len(items))]


@cache
def _other_core(_process: int) -> ThreadPoolExecutor:
    """One for each process, since a thread does not survive a fork."""
    return ThreadPoolExecutor(1)


@contextmanager
def timing_compilation(report: Callable[[float], None]) -> Iterator[None]:
    """Give `report` the seconds of each compilation as it ends. What is in the cache needs none."""

    class Clock(event.Listener):
        depth, began = 0, 0.0

        def on_start(self, _: object) -> None:
            self.depth, self.began = self.depth + 1, self.began if self.depth else time.perf_counter()

        def on_end(self, _: object) -> None:
            self.depth -= 1
            if not self.depth:
                report(time.perf_counter() - self.began)

    with event.install_listener("numba:compile", Clock()):
        yield


@cache
def _digest(folder: Path) -> str:
    sources = [file.read_bytes() for each in (folder, _SHARED) for file in sorted(each.glob("*.py"))]
    return hashlib.sha1(b"".join(source for source in sources if b"@compiled" in source)).hexdigest()[:16]
