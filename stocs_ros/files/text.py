"""Reading a file's bytes, and its text in whichever Unicode form it was saved."""

import json
import re
from pathlib import Path

from stocs_ros.errors import InvalidInputError
from stocs_ros.text import decode

MAX_GEOMETRY_MEGABYTES = 1000
MAX_HEADER_BYTES = 1_000_000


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


def read_document(path: Path, max_megabytes: int) -> str:
    """The text of a file that people write or paste. Raises `InvalidInputError`."""
    text = decode(read_bytes(path, max_megabytes))
    if text.lstrip().startswith("```"):
        raise InvalidInputError(f"{path} begins with a Markdown code fence; delete the lines that begin with ```")
    return text


def split_header(data: bytes, last: str) -> tuple[list[list[str]], bytes]:
    """The words of each line up to the one that begins with `last`, and the text or binary data that follows.

    Raises `ValueError` if there is no such line.
    """
    if not json.detect_encoding(data).startswith("utf-8"):  # then it is text throughout
        data = decode(data).encode()
    found = re.search(rb"(?i)([\r\n])[ \t]*" + last.encode() + rb"\b[^\r\n]*", data[:MAX_HEADER_BYTES])
    if found is None:
        raise ValueError(f"it has no header that ends with {last}")
    end = found.end()
    # Where lines end with a carriage return alone, a line feed after the last is already data.
    body = data[end + (2 if found[1] == b"\n" and data[end : end + 2] == b"\r\n" else 1) :]
    lines = [words for line in decode(data[:end]).split("\n") if (words := line.split())]
    is_text = any(word.lower() == "ascii" for line in lines if line[0].lower() in ("format", "data") for word in line)
    return lines, body.rstrip(b"\x1a\0") if is_text else body
