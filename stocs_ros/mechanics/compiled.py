"""Compiling inner loops with Numba, once for each version of their source."""

import hashlib
import inspect
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# Rounding may differ, but infinities and NaNs keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, "_nrt": False}


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit`, cached in the user's cache folder, for a function that writes into arrays and makes none.

    That lets it go without Numba's reference counts, which otherwise take more time than the arithmetic.

    Numba's own cache notices a change to a function's file, but not to the files of the functions that it calls.
    So this one is kept under a digest of all the compiled source in the function's folder.
    """
    users_choice = numba.config.CACHE_DIR
    root = users_choice or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "stocs_ros"
    numba.config.CACHE_DIR = str(Path(root, _digest(Path(inspect.getfile(function)).parent)))
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # no folder can be written, so every process compiles for itself
        return numba.njit(function, **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = users_choice


@cache
def _digest(folder: Path) -> str:
    sources = [file.read_bytes() for file in sorted(folder.glob("*.py"))]
    return hashlib.sha1(b"".join(source for source in sources if b"@compiled" in source)).hexdigest()[:16]
