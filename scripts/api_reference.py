"""Writes the API reference from the signatures and docstrings of what `stocs_ros` exports: `make api`."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path
from typing import Any

import stocs_ros
from stocs_ros.geometry.solids import Solid
from stocs_ros.settings import SettingsGroup

PAGE = Path(__file__).parents[1] / "docs/api.md"
LONGEST_SIGNATURE = 100  # characters on one line
GROUPS = {
    "Functions": "plan predict load_task load_robot load_plan save_plan",
    "Tasks": "Task Body Region Gripper Friction Dynamics Bounds Ranges",
    "The manipulator": "Manipulator ManipulatorContact TouchRegion Approach Robot",
    "Geometry": "Pose Mesh Outline Shape",
    "Solids": "Plane Box MeshSolid CloudSolid OutlineSolid GridSolid",
    "Settings": "PlannerSettings PerceptionSettings",
    "Plans": "Plan Status Step Contacts Fingertip Margins Stats Progress",
    "Strokes": "Stroke Spread Grasp ToolTrajectory JointTrajectory TimedPoses",
    "Errors": "StocsError InvalidInputError",
}
# The methods and properties that are meant for users. The others serve the planner.
MEMBERS = {
    "Pose": "from_matrix planar apply rotate error_from",
    "Mesh": "box hull",
    "Shape": "from_mesh from_points from_outline",
    "Region": "excess",
    "Task": "in_strokes",
    "Plan": "success end",
    "Step": "contacts_in_object_frame",
    "Stroke": "object_poses",
    "TimedPoses": "pose sample retimed",
}
SOLID_FIELDS = [
    ("name", "What messages call this solid."),
    ("loose", "Whether it may give way, so that no plan may lean on it."),
    ("movable", "Whether the tool may push it aside. Give this only for a `Box`; perception sets it on what it sees."),
]
INTRODUCTION = """\
# API reference

<!-- Written by `make api` from the docstrings. -->

These are the names that `stocs_ros` exports. [The Python guide](python.md) has examples, and the
[glossary](architecture.md#glossary) defines the terms. Units are SI, the world has z up, and quaternions are
`[x, y, z, w]`. `Array` is a NumPy array of floats, and a shape such as (N, 3) follows its name. Values are immutable.
"""


def type_text(annotation: Any) -> str:
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return re.sub(r"\b(\w+\.)+", "", text)


def parameter_text(parameter: inspect.Parameter) -> str:
    text, default = f"{parameter.name}: {type_text(parameter.annotation)}", parameter.default
    if default is parameter.empty:
        return text
    if isinstance(default, Enum):
        return f"{text} = {type(default).__name__}.{default.name}"
    if is_dataclass(default):
        return f"{text} = {type(default).__name__}()"
    return f"{text} = {default!r}".replace("<factory>", "...")


def signature_text(name: str, value: Any) -> str:
    signature = inspect.signature(value.__init__ if inspect.isclass(value) else value)
    parts: list[str] = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        if parameter.name != "self":
            parts.append(parameter_text(parameter))
    result = "" if inspect.isclass(value) else f" -> {type_text(signature.return_annotation)}"
    line = f"{name}({', '.join(parts)}){result}"
    if len(line) <= LONGEST_SIGNATURE:
        return line
    return "".join([f"{name}(\n", *(f"    {part},\n" for part in parts), f"){result}"])


def docstring_blocks(value: Any) -> Iterator[str]:
    """The paragraphs of a Google-style docstring as Markdown. Arguments and attributes become a table."""
    for paragraph in (inspect.getdoc(value) or "").split("\n\n"):
        title, _, body = paragraph.partition(":\n")
        entries = [" ".join(entry.split()) for entry in re.split(r"\n(?=    \S)", body)]
        pairs = [tuple(entry.split(": ", 1)) for entry in entries]
        if title in ("Args", "Attributes"):
            pairs += SOLID_FIELDS if inspect.isclass(value) and issubclass(value, Solid) else []
            yield "\n".join(["| Name | Meaning |", "|---|---|", *(f"| `{name}` | {text} |" for name, text in pairs)])
        elif title == "Raises":
            yield "\n".join(f"Raises `{error}` {cause[0].lower()}{cause[1:]}" for error, cause in pairs)
        elif title == "Returns":
            text = " ".join(entries)
            yield f"Returns {text[0].lower()}{text[1:]}"
        else:
            yield paragraph


def member_line(owner: type, name: str) -> str:
    member = getattr(owner, name)
    if isinstance(member, property):
        heading = f"{name}: {type_text(member.fget.__annotations__['return'])}"
    else:
        heading = re.sub(r"\n *", " ", signature_text(name, member)).replace("( ", "(").replace(", )", ")")
    prefix = owner.__name__ if inspect.ismethod(member) else ""
    return f"- `{prefix}.{heading}`. {' '.join((inspect.getdoc(member) or '').split())}"


def entry_blocks(name: str) -> Iterator[str]:
    value = getattr(stocs_ros, name)
    yield f"### `{name}`"
    if inspect.isclass(value) and issubclass(value, Enum):
        yield from docstring_blocks(value)
        yield f"Its members are {', '.join(f'`{member.name}`' for member in value)}."
    elif inspect.isclass(value) and issubclass(value, SettingsGroup):
        lines = [f"    {field}={about.default!r},\n" for field, about in value.model_fields.items()]
        yield "".join([f"```python\n{name}(\n    *,\n", *lines, ")\n```"])
        yield "[Parameters](parameters.md) gives each one's meaning, unit and range."
        yield "Raises `InvalidInputError` if a name is unknown or a value is out of range."
    else:
        yield f"```python\n{signature_text(name, value)}\n```"
        yield from docstring_blocks(value)
    if name in MEMBERS:
        yield "\n".join(member_line(value, member) for member in MEMBERS[name].split())


def reference_page() -> str:
    contents = ["| Group | Names |", "|---|---|"]
    blocks = []
    for title, names in GROUPS.items():
        contents.append(f"| {title} | {', '.join(f'[`{name}`](#{anchor(name)})' for name in names.split())} |")
        blocks += [f"## {title}", *(block for name in names.split() for block in entry_blocks(name))]
    return "\n\n".join([INTRODUCTION.strip(), "\n".join(contents), *blocks]) + "\n"


def anchor(name: str) -> str:
    """Anchors are in lower case, so the class `Plan` gets the second one after the function `plan`."""
    return name.lower() + ("-1" if name != name.lower() and name.lower() in stocs_ros.__all__ else "")


if __name__ == "__main__":
    PAGE.write_text(reference_page())
