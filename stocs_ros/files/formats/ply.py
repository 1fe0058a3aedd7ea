"""PLY files: text and binary, with faces of any size and elements of any kind.

trimesh refuses PCL's empty elements and binary faces of mixed sizes, so PLY is read here. Damage raises `ValueError`.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

from stocs_ros.files.formats.points import FilePoints
from stocs_ros.files.text import split_header
from stocs_ros.geometry.arrays import Array, Indices
from stocs_ros.geometry.polygon_meshes import Polygons
from stocs_ros.text import parse_numbers

BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
TYPES = {
    **dict(zip(("char", "uchar", "short", "ushort", "int", "uint", "float", "double"), "bBhHiIfd", strict=True)),
    **dict(zip(("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"), "bBhHiIqQ", strict=True)),
    **{"float32": "f", "float64": "d"},
}


class _Property(NamedTuple):
    """`kind` and, for a list, `length_kind` are `struct` codes."""

    name: str
    kind: str
    length_kind: str = ""


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[_Property]


def parse_ply(data: bytes) -> tuple[FilePoints, Polygons | Indices]:
    """The vertices and the faces, of which there may be none."""
    lines, body = split_header(data, last="end_header")
    form, elements = _parse_header(lines)
    stored = {element.name: element.properties for element in elements}
    for element in elements:  # PCL's range_grid has such a list too, but it is no surface
        if element.rows and element.name not in ("face", "range_grid") and _corner_lists(element.properties):
            raise ValueError(f"its surface is stored as {element.name!r}; only an element named face is read")
    if form == "ascii":  # as doubles, text is read like any binary file
        body = parse_numbers(body.split()).tobytes()
        elements = [each._replace(properties=list(map(_as_doubles, each.properties))) for each in elements]
    tables, start = dict[str, dict[str, Any]](), 0
    for element in elements:
        if element.rows and element.properties and not tables.keys() >= stored.keys() & {"vertex", "face"}:
            tables[element.name], start = _read_element(body, start, element, BYTE_ORDERS[form])
    if "vertex" not in tables:
        raise ValueError("it has no vertices")
    scalars = [each for each in stored["vertex"] if not each.length_kind]
    columns = {each.name: _as_declared(np.asarray(tables["vertex"][each.name]), each.kind) for each in scalars}
    lists = _corner_lists(stored.get("face", []))
    if "face" in tables and not lists:
        raise ValueError("its faces have no list named vertex_indices")
    return FilePoints.from_columns(columns), tables["face"][lists[0]] if "face" in tables else ()


def _parse_header(lines: list[list[str]]) -> tuple[str, list[_Element]]:
    form, elements = "", list[_Element]()
    for line in lines:
        match [word.lower() for word in line]:
            case ["format", name, *_]:
                form = name
            case ["element", name, rows] if rows.isdecimal():
                elements.append(_Element(name, int(rows), []))
            case ["property", "list", length, kind, name] if elements and TYPES.keys() >= {length, kind}:
                elements[-1].properties.append(_Property(name, TYPES[kind], TYPES[length]))
            case ["property", kind, name] if elements and kind in TYPES:
                elements[-1].properties.append(_Property(name, TYPES[kind]))
            case ["element" | "property", *_]:
                raise ValueError(f"its header has the line {' '.join(line)[:60]!r}")
    if form not in BYTE_ORDERS:
        raise ValueError(f"its header must give the format: {', '.join(BYTE_ORDERS)}")
    return form, elements


def _corner_lists(properties: list[_Property]) -> list[str]:
    return [each.name for each in properties if each.length_kind and each.name.startswith("vertex_ind")]


def _as_doubles(declared: _Property) -> _Property:
    return _Property(declared.name, "d", declared.length_kind and "d")


def _as_declared(column: Array, kind: str) -> Array:
    with np.errstate(all="ignore"):
        return column.astype(kind)


def _read_element(body: bytes, start: int, element: _Element, order: str) -> tuple[dict[str, Any], int]:
    """Each property's values, and where the element ends. Rows laid out like the first are read all at once."""
    first, end = _read_rows(body, start, element._replace(rows=1), order)
    layout: list[tuple[Any, ...]] = []
    lengths = {}
    for i, each in enumerate(element.properties):
        if each.length_kind:
            lengths[f"length{i}"] = len(first[each.name][0])
            layout.append((f"length{i}", order + each.length_kind))
        layout.append((f"values{i}", order + each.kind, np.shape(first[each.name][0])))
    end = start + element.rows * (end - start)
    if end <= len(body):
        table = np.frombuffer(body, np.dtype(layout), element.rows, start)
        if all((table[name] == length).all() for name, length in lengths.items()):
            return {each.name: table[f"values{i}"] for i, each in enumerate(element.properties)}, end
    return _read_rows(body, start, element, order)


def _read_rows(body: bytes, at: int, element: _Element, order: str) -> tuple[dict[str, Any], int]:
    columns: dict[str, list[Any]] = {each.name: [] for each in element.properties}
    if len(columns) < len(element.properties):
        raise ValueError(f"its element {element.name} names a property twice")

    def take(kind: str, count: int) -> tuple[Any, ...]:
        nonlocal at
        values = struct.unpack_from(f"{order}{count}{kind}", body, at)
        at += count * struct.calcsize(order + kind)
        return values

    try:
        for _ in range(element.rows):
            for name, kind, length_kind in element.properties:
                columns[name].append(take(kind, int(take(length_kind, 1)[0])) if length_kind else take(kind, 1)[0])
    except (struct.error, OverflowError, ValueError):
        raise ValueError(f"it is damaged, or ends before the last {element.name} that its header declares") from None
    return columns, at
