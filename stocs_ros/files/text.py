"""Reading a file's bytes, and its text in whichever Unicode form it was saved."""

import json
from pathlib import Path

from stocs_ros.errors import InvalidInputError

UNDECODED = "\ufffd"


def read_bytes(path: Path, max_megabytes: int) -> bytes:
    """The content of a file that exists, is not empty and is within the limit. Raises `InvalidInputError`."""
    limit = max_megabytes * 10**6
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # zero for a pipe
            data = file.read(size or limit + 1) if size <= limit else b""
    except FileNotFoundError:
        raise InvalidInputError(f"the file {path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InvalidInputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if max(size, len(data)) > limit:
        raise InvalidInputError(f"{path} is larger than the limit of {max_megabytes} MB")
    if not data:
        raise InvalidInputError(f"{path} is empty")
    return data


def decode(data: bytes) -> str:
    """UTF-8, 16 or 32, with or without a byte-order mark, with every line ending as a newline.

    Bytes of a legacy code page become `UNDECODED`, which does no harm in a comment.
    """
    text = data.decode(json.detect_encoding(data), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
