"""Checking a file's values against a pydantic model, with messages that give the place and the fix."""

import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import AllowInfNan, BaseModel, BeforeValidator, ValidationError

from stocs_ros.errors import InvalidInputError, StocsError

Model = TypeVar("Model", bound=BaseModel)

_EXPECTED = {
    "float_type": "a number",
    "float_parsing": "a number (with a decimal point and no unit)",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "string_type": "text",
    "list_type": "a list",
    "dict_type": "keys with values",
    "model_type": "keys with values",
    "dataclass_type": "keys with values",
}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


Number = Annotated[float, AllowInfNan(False), BeforeValidator(_not_boolean)]
Limit = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean)]

Item = TypeVar("Item")


class WrongKeyError(ValueError):
    """A validator's complaint about one key of the mapping that it checks."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


def validate(
    model: type[Model], values: Any, path: Path, version: int, lines: Mapping[Any, int] | None = None, **context: Any
) -> Model:
    """`values` as a `model`, if their format is no newer than `version`. Raises `InvalidInputError`."""
    if not isinstance(values, dict):
        raise InvalidInputError(f"{path} must hold keys with values, not {reprlib.repr(values)}")
    found = values.get("version")
    if isinstance(found, int | float) and found > version:
        raise InvalidInputError(
            f"{path} has format version {found}, but this stocs_ros reads up to version {version}; upgrade stocs_ros"
        )
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        problems = [_describe(problem, path, lines or {}) for problem in error.errors()[:5]]
        raise InvalidInputError("\n".join(problems)) from None


def _describe(problem: Any, path: Path, lines: Mapping[Any, int]) -> str:
    place, cause = problem["loc"], problem.get("ctx", {}).get("error")
    if isinstance(cause, WrongKeyError):
        place = (*place, cause.key)
    if cause is not None:
        text = str(cause)
    elif problem["type"] == "missing":
        text = "is missing"
    else:
        expected = _EXPECTED.get(problem["type"])
        text = f"must be {expected}" if expected else problem["msg"].replace("Input should", "must")
        text += f", not {reprlib.repr(problem['input'])}"
    # A value that was wrapped in a list has no line of its own under that index.
    known = [part for i in range(len(place), 0, -1) for part in (place[:i], place[:1] + place[2:i]) if part in lines]
    line = f", line {lines[max(known, key=len)]}" if known else ""
    name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    return f"{path}{line}: {name or 'the file'} {text}"


@contextmanager
def located(place: str | Path) -> Iterator[None]:
    """Put `place` before the message of any refusal raised inside."""
    try:
        yield
    except InvalidInputError as error:
        raise InvalidInputError(f"{place}: {error}") from None
    except StocsError as error:
        raise StocsError(error.status, f"{place}: {error}") from None


def read_each(place: str, entries: Sequence[Any], read: Callable[[Any], Item]) -> tuple[Item, ...]:
    """Read a list, so that a fault names its entry."""
    items = []
    for i, entry in enumerate(entries):
        with located(f"{place}[{i}]"):
            items.append(read(entry))
    return tuple(items)
