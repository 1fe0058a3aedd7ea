"""Numba, kept from failing on the state of the machine: an old `coverage`, a full disk, or a damaged cache."""

import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

__all__ = ["ForgivingCache", "event", "numba"]

CHECKSUM_BYTES = 4


@contextmanager
def _hidden(module: str) -> Iterator[None]:
    """An import of `module` fails meanwhile, as if it were not installed."""
    loaded = sys.modules.get(module)
    sys.modules[module] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules[module]
        if loaded:
            sys.modules[module] = loaded


# Numba uses `coverage` if it finds one, and fails to import beside any before 7.6.1, such as Ubuntu 24.04's.
with _hidden("coverage"):
    import numba
    from numba.core import caching, event


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(CHECKSUM_BYTES)


class _CheckedFiles(caching.IndexDataCacheFile):
    """A damaged file counts as absent, and so is written again. Damaged machine code would crash the process."""

    def _dump(self, value: Any) -> bytes:
        data = super()._dump(value)
        return data + _checksum(data)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        is_whole = len(data) > CHECKSUM_BYTES and _checksum(data[:-CHECKSUM_BYTES]) == data[-CHECKSUM_BYTES:]
        return super()._load_data(name) if is_whole else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # a damaged index raises whatever its bytes happen to cause
            return {}


class ForgivingCache(caching.FunctionCache):
    """A cache that only ever saves time: what it cannot read or write is compiled.

    Raises:
        RuntimeError: If no folder for it can be written.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)
