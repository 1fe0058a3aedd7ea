"""YAML as plain values, with the line of each.

PyYAML parses, but its YAML 1.1 rules would read `1e-3` as text and `010` as eight, let a repeated key win
silently, and follow aliases without bound. So the values are made here, from its events.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from stocs_ros.errors import InvalidInputError
from stocs_ros.files.text import read_document
from stocs_ros.text import UNDECODED

MAX_MEGABYTES = 10
MAX_VALUES = 200_000
MAX_DEPTH = 20

Place = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?")
_WORDS = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **{word: float(word.replace(".", "")) for word in (".inf", "+.inf", "-.inf", ".nan")},
}
_PLAIN_TAGS = (None, *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")))


def read_yaml(path: Path) -> tuple[Any, dict[Place, int]]:
    """The file's one document, and the line number of each key and item in it."""
    text = read_document(path, MAX_MEGABYTES).replace("\xa0", " ")
    builder = _Builder(path, yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader)))
    try:
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = mark.line + 1 if mark else 1
        problem = f"{error.problem} {error.context or ''}".strip()
        if error.context_mark and error.context_mark.line + 1 != line:
            problem += f" from line {error.context_mark.line + 1}"
        if re.match(r" *\t", "".join(text.split("\n")[line - 1 : line])):
            problem = "indent with spaces, not tabs"
        raise InvalidInputError(f"{path}, line {line}: not valid YAML: {problem}") from None
    except yaml.YAMLError:
        raise InvalidInputError(f"{path} is not a YAML text file: it holds control characters") from None


def yaml_text(values: Any) -> str:
    """Plain values as the text from which `read_yaml` makes the same."""
    return yaml.dump(values, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=120)


class _Dumper(yaml.SafeDumper):
    """Also quotes the names, such as `1e3`, that only this reader would take for something else."""

    def represent_str(self, text: str) -> Any:
        style = "'" if _FLOAT.fullmatch(text.lower()) or text.lower() in _WORDS else None
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_str)


class _Builder:
    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path, self.events = path, events
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}  # the value, and how many values it expands to
        self.count = 0

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, ())
                if found is not None and value is not None:
                    raise self.error(event, "a second YAML document starts here; a file holds one")
                found = found if value is None else value
        return found

    def value(self, event: Any, place: Place) -> Any:
        self.lines.setdefault(place, event.start_mark.line + 1)
        if len(place) > MAX_DEPTH:
            raise self.error(event, f"values are nested more than {MAX_DEPTH} deep")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"the alias *{event.anchor} names no complete value above it")
            value, size = self.anchors[event.anchor]
            self.add(event, size)
            return value
        if event.tag not in _PLAIN_TAGS:
            raise self.error(event, f"the tag {event.tag} is not allowed; write plain numbers, lists and keys")
        before = self.count
        self.add(event, 1)
        if isinstance(event, yaml.SequenceStartEvent):
            value = [self.value(item, (*place, i)) for i, item in enumerate(self.children())]
        elif isinstance(event, yaml.MappingStartEvent):
            value = self.mapping(place)
        else:
            value = self.scalar(event)
        if event.anchor:
            self.anchors[event.anchor] = value, self.count - before
        return value

    def mapping(self, place: Place) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        merges = False
        for event in self.children():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be a plain name")
            key = event.value if event.style else event.value.strip()
            merges |= key == "<<" and not event.style  # in quotes it is a name like any other
            if key in entries:
                raise self.error(event, f"the key {key} is given twice; it is also on line {self.lines[*place, key]}")
            self.lines[*place, key] = line
            entries[key] = self.value(next(self.events), (*place, key))
        merged = entries.pop("<<") if merges else []
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise self.error(event, "<< merges mappings only")
            entries = other | entries
        return entries

    def scalar(self, event: Any) -> Any:
        if UNDECODED in event.value:
            raise self.error(event, f"{event.value[:60]!r} is not UTF-8 text; save the file as UTF-8")
        word = event.value.lower()
        if event.style:  # quoted
            return event.value
        if _INTEGER.fullmatch(word):
            return int(word)
        return float(word) if len(word) < 400 and _FLOAT.fullmatch(word) else _WORDS.get(word, event.value)

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def add(self, event: Any, size: int) -> None:
        self.count += size
        if self.count > MAX_VALUES:
            raise self.error(event, f"with its aliases expanded, the file is over the limit of {MAX_VALUES:,} values")

    def error(self, event: Any, problem: str) -> InvalidInputError:
        return InvalidInputError(f"{self.path}, line {event.start_mark.line + 1}: {problem}")
