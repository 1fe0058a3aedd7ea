"""Writing a file so that a reader finds either the old one or the whole new one."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stocs_ros.errors import InvalidInputError


def write_atomically(path: str | Path, data: bytes | str) -> None:
    """Text is written as UTF-8, and missing folders are made. Raises `InvalidInputError`."""
    content = data.encode(errors="replace") if isinstance(data, str) else data
    with _naming_failure(path) as target:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_bytes(content)
            return
        target = target.resolve()
        partial = target.with_name(f".{secrets.token_hex(8)}.partial")
        try:
            with partial.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def check_writable(path: str | Path) -> None:
    """Raise now, before any long work, what `write_atomically` would raise after it."""
    with _naming_failure(path) as target:
        if target.is_file() or not target.exists():
            tempfile.TemporaryFile(dir=target.resolve().parent).close()


@contextmanager
def _naming_failure(name: str | Path) -> Iterator[Path]:
    path = Path(name)
    try:
        if path.is_dir() or str(name).endswith("/"):
            raise InvalidInputError(f"cannot write {path}: it is a folder")
        if not path.parent.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
        yield path
    except OSError as error:
        raise InvalidInputError(f"cannot write {path}: {error.strerror}") from None
