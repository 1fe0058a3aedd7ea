"""The XML of a URDF or an SRDF, read as leniently as ROS reads it.

urdfdom's parser knows no namespaces, and lets pass much that XML forbids, so working descriptions are full of it.
"""

import re
import xml.etree.ElementTree as ET
from contextlib import suppress
from xml.parsers import expat

from stocs_ros.errors import InvalidInputError
from stocs_ros.model.limits import require
from stocs_ros.text import UNDECODED, decode

MAX_DEPTH = 100

_PIECE = re.compile(
    r"""(?P<skipped><!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)|<!\[CDATA\[.*?(?:]]>|\Z))"""
    r"""|<[^\s!/<>](?:[^<>"']|"[^"]*+"|'[^']*+')*+>""",
    re.DOTALL,
)
_VALUE = re.compile(r"""("[^"]*"|'[^']*')""")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufeff]")
_ENTITIES = {"amp", "lt", "gt", "quot", "apos"}


def decode_xml(data: bytes) -> str:
    """A file's text. What is not Unicode is in the encoding that it declares, or else in ISO-8859-1."""
    text = decode(data)
    if UNDECODED not in text:
        return text
    if declared := re.search(r"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", text[:1000]):
        with suppress(LookupError, ValueError):
            return data.decode(declared[1])
    return data.removeprefix("\ufeff".encode()).decode("latin-1")


def parse_xml(text: str, what: str) -> ET.Element:
    """The `robot` element, without text. A tag keeps its prefix, and whatever follows the element is passed over."""
    parser, open_elements, closed = expat.ParserCreate(), [ET.Element("")], list[ET.Element]()

    def start(tag: str, attributes: dict[str, str]) -> None:
        require(len(open_elements) <= MAX_DEPTH, f"the {what} has elements nested more than {MAX_DEPTH} deep")
        open_elements.append(ET.SubElement(open_elements[-1], tag, attributes))

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: closed.append(open_elements.pop())
    try:
        parser.Parse(_mended(text), True)
    except (expat.ExpatError, ValueError) as error:
        if len(open_elements) > 1 or not closed:
            raise InvalidInputError(f"the {what} is not valid XML: {error}") from None
    root = closed[-1]
    require(root.tag.endswith("robot"), f"the {what} must begin with <robot>, not <{root.tag}>")
    return root


def holds_xacro(root: ET.Element) -> bool:
    return any(element.tag.startswith("xacro:") for element in root.iter())


def _mended(text: str) -> str:
    """Without comments and declarations, and with a stray `&` or `<` escaped. Lines keep their numbers."""

    def piece(found: re.Match[str]) -> str:
        if found["skipped"]:
            return "\n" * found[0].count("\n")
        return _VALUE.sub(lambda value: value[0].replace("<", "&lt;") + " ", found[0])

    entities = _ENTITIES | set(re.findall(r"<!ENTITY\s+(\w+)", text))
    return re.sub(
        r"&(?!#\d+;|#x[\da-fA-F]+;)(?:(\w+);)?",
        lambda found: found[0] if found[1] in entities else "&amp;" + found[0][1:],
        _PIECE.sub(piece, _CONTROL.sub("", text)),
    )
