"""The Point Cloud Library's (PCL) PCD files: text, binary and compressed.

Open3D's reader trusts the header, and writes past its buffers for the padding fields that PCL writes. Here every
size is checked against the data before anything is allocated.
"""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stocs_ros.files.formats.points import PACKED_COLOUR_COLUMNS, FilePoints
from stocs_ros.files.text import MAX_GEOMETRY_MEGABYTES, read_bytes, split_header
from stocs_ros.geometry.arrays import Array
from stocs_ros.perception.capture.decode import MAX_PIXELS, invalid_capture
from stocs_ros.text import parse_numbers

NUMBER_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}
MAX_LZF_RATIO = 88  # three bytes stand for at most 264
PADDING = "_"  # the name of a field that only aligns the next


class _Field(NamedTuple):
    """One entry of the header's FIELDS, such as `x` or `rgb`. Only the first of its `values` per point is read."""

    name: str
    kind: np.dtype
    values: int

    @property
    def byte_count(self) -> int:
        return self.kind.itemsize * self.values


def read_pcd(path: Path) -> FilePoints:
    """The points, with any normals and colours. Raises `StocsError`."""
    data = read_bytes(path, MAX_GEOMETRY_MEGABYTES)
    try:
        return _parse(data)
    except ValueError as error:
        raise invalid_capture(f"{path} is not a valid PCD file: {error}") from None


def _parse(data: bytes) -> FilePoints:
    lines, body = split_header(data, last="DATA")
    header = {key.upper(): values for key, *values in lines}
    width, height, declared = (_integer_or_zero(header, key) for key in ("WIDTH", "HEIGHT", "POINTS"))
    count = declared or width * height
    if not 0 < count <= MAX_PIXELS:
        raise ValueError(f"its header declares {count:,} points; a cloud has 1 to {MAX_PIXELS:,}")
    readers = {"ascii": _text_columns, "binary": _binary_columns, "binary_compressed": _compressed_columns}
    form = " ".join(header.get("DATA", [])).lower()
    if form not in readers:
        raise ValueError(f"DATA is {' or '.join(readers)}, not {form[:40]!r}")
    columns = readers[form](body, _fields(header), count)
    is_image = height > 0 and count % height == 0
    return FilePoints.from_columns(columns, height if is_image else 1)


def _integer_or_zero(header: dict[str, list[str]], key: str) -> int:
    return next(iter(_integers(header, key)), 0)


def _integers(header: dict[str, list[str]], key: str) -> list[int]:
    words = header.get(key, [])
    if not all(re.fullmatch(r"[0-9]{1,12}", word) for word in words):
        raise ValueError(f"{key} must hold whole numbers, not {' '.join(words)[:40]!r}")
    return list(map(int, words))


def _fields(header: dict[str, list[str]]) -> list[_Field]:
    names = header.get("FIELDS") or header.get("COLUMNS", [])
    types = header.get("TYPE") or ["F"] * len(names)
    sizes = _integers(header, "SIZE") or [4] * len(names)
    counts = _integers(header, "COUNT") or [1] * len(names)
    if not names or not len(names) == len(types) == len(sizes) == len(counts):
        raise ValueError("FIELDS, SIZE, TYPE and COUNT must have one entry for each field")
    fields = []
    for name, letter, size, count in zip(names, types, sizes, counts, strict=True):
        if (kind := f"{letter.lower()}{size}") not in NUMBER_TYPES:
            raise ValueError(f"the field {name} has TYPE {letter} and SIZE {size}, which is no kind of number")
        if count:
            fields.append(_Field(name.lower(), np.dtype(f"<{kind}"), count))
    return fields


def _without_padding(fields: list[_Field]) -> list[_Field]:
    """PCL declares padding in every header, but leaves it out of text and of compressed data."""
    return [field for field in fields if field.name != PADDING]


def _point_bytes(fields: list[_Field]) -> int:
    return sum(field.byte_count for field in fields)


def _cut_short(count: int) -> ValueError:
    return ValueError(f"it is damaged, or shorter than the {count:,} points that it declares")


def _text_columns(body: bytes, fields: list[_Field], count: int) -> dict[str, Array]:
    body = re.sub(rb"#[^\r\n]*", b"", body).strip()
    words, first_line = body.split(), re.split(rb"[\r\n]", body, maxsplit=1)[0].split()
    parse_numbers(first_line)  # a word that is no number is a plainer fault than a wrong count
    if len(first_line) != sum(field.values for field in fields):
        fields = _without_padding(fields)
    width = sum(field.values for field in fields)
    if len(first_line) != width:
        raise ValueError(f"its header declares {width} values for each point, but the first has {len(first_line)}")
    if not 0 < count * width <= len(words):
        raise _cut_short(count)
    table, columns, start = parse_numbers(words[: count * width]).reshape(count, width), {}, 0
    for field in fields:
        column = table[:, start]
        columns[field.name] = _packed_colours(column) if field.name in PACKED_COLOUR_COLUMNS else column
        start += field.values
    return columns


def _packed_colours(column: Array) -> Array:
    """In text, a colour's four bytes are written as an integer or as the float with the same bits."""
    with np.errstate(all="ignore"):
        whole = (column == np.round(column)) & (column >= 0) & (column < 2**32)
        return column.astype(np.uint32 if whole.all() else np.float32)


def _binary_columns(body: bytes, fields: list[_Field], count: int) -> dict[str, Array]:
    stride = _point_bytes(fields)
    if len(body) < count * stride:
        raise _cut_short(count)
    columns, start = {}, 0
    for field in fields:
        columns[field.name] = np.ndarray(count, field.kind, body, start, (stride,))
        start += field.byte_count
    return columns


def _compressed_columns(body: bytes, fields: list[_Field], count: int) -> dict[str, Array]:
    """The packed and the unpacked size in bytes, then LZF data that holds one field after another."""
    import lzf

    packed, size = struct.unpack_from("<II", body.ljust(8, b"\0"))
    if size != count * _point_bytes(fields):
        fields = _without_padding(fields)
    expected = count * _point_bytes(fields)
    if not (0 < size == expected <= MAX_LZF_RATIO * packed and 8 + packed <= len(body)):
        raise _cut_short(count)
    if size > 1e6 * MAX_GEOMETRY_MEGABYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_GEOMETRY_MEGABYTES} MB")
    data = lzf.decompress(body[8 : 8 + packed], size)
    if data is None or len(data) != size:
        raise _cut_short(count)
    columns, start = {}, 0
    for field in fields:
        columns[field.name] = np.frombuffer(data, field.kind, count * field.values, start)[:: field.values]
        start += count * field.byte_count
    return columns
