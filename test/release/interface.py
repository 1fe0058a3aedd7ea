"""What users can rely on in the `stocs_ros` that is imported, as plain data.

Run against a release, this prints its `interface.json`: `python test/release/interface.py PATH_TO_ITS_stocs_msgs`.
"""

import dataclasses
import inspect
import json
import sys
from enum import Enum
from pathlib import Path

import click
from pydantic import BaseModel

import stocs_ros
from stocs_ros.cli.main import main


def messages(folder):
    """Each definition's fields and constants in order, without comments."""
    files = sorted([*folder.glob("msg/*.msg"), *folder.glob("action/*.action")])
    lines = {file.name: [line.partition("#")[0].split() for line in file.read_text().splitlines()] for file in files}
    return {name: [" ".join(words) for words in rows if words] for name, rows in lines.items()}


def parameters(function):
    """Each as `name`, `name=default`, or either after a `*` where it is keyword-only."""
    described = []
    for each in inspect.signature(function).parameters.values():
        plain = isinstance(each.default, bool | int | float | str | tuple | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        described.append(("*" if each.kind == each.KEYWORD_ONLY else "") + each.name + default)
    return described


def python_names():
    """Every exported name and public member: its parameters if it is called, and otherwise a word for its kind."""
    found = {}
    for name in stocs_ros.__all__:
        value = getattr(stocs_ros, name)
        if isinstance(value, type) and issubclass(value, Enum):
            found |= {f"{name}.{member.name}": member.value for member in value}
        elif isinstance(value, type) and issubclass(value, BaseModel):
            found |= {f"{name}.{field}": "setting" for field in value.model_fields}
        else:
            found |= {name: parameters(value)} | (_members(name, value) if isinstance(value, type) else {})
    return found


def _members(name, kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    found = {f"{name}.{field.name}": "attribute" for field in fields}
    for member in dir(kind):
        if not member.startswith("_") and not hasattr(Exception, member):
            value = getattr(kind, member)
            found.setdefault(f"{name}.{member}", parameters(value) if callable(value) else "attribute")
    return found


def flags():
    """Each command's arguments in order, and each spelling of its options with whether it takes a value."""
    found = {}
    for name, command in main.commands.items():
        found[name] = [each.name for each in command.params if isinstance(each, click.Argument)]
        for option in command.params:
            if isinstance(option, click.Option):
                kind = ("flag" if option.is_flag else "value") + (", required" if option.required else "")
                found |= {f"{name} {spelling}": kind for spelling in option.opts + option.secondary_opts}
    return found


if __name__ == "__main__":
    parts = {"messages": messages(Path(sys.argv[1])), "python": python_names(), "flags": flags()}
    blocks = [
        f'"{part}": {{\n' + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in parts.items()
    ]
    print("{" + "\n},\n".join(blocks) + "\n}}")
