"""Bytes as text, in whichever form it was saved, and words as numbers."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

UNDECODED = "\ufffd"


def decode(data: bytes) -> str:
    """UTF-8, 16 or 32, with or without a byte-order mark, with every line ending as a newline.

    Bytes of a legacy code page become `UNDECODED`, which does no harm in a comment.
    """
    text = data.decode(json.detect_encoding(data), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def parse_numbers(words: Sequence[Any]) -> NDArray[np.float64]:
    """Raises `ValueError`, naming the first word that is not a number."""
    try:
        return np.array(words, float)
    except ValueError as error:
        word = str(error).partition(": ")[2].removeprefix("b")
        raise ValueError(f"{word[:40]} is not a number; write a decimal point, and spaces between numbers") from None
