"""How a setting is declared: once, with its default, range, unit and description.

ROS parameters, `--set` flags, parameter files and the reference page all come from these declarations.
"""

import difflib
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from stocs_ros.errors import InvalidInputError


def setting(default: Any, description: str, unit: str = "", low: float | None = None, high: float | None = None) -> Any:
    """A field of a `SettingsGroup`; `low` and `high` are inclusive."""
    return Field(default, description=description, ge=low, le=high, json_schema_extra={"unit": unit})


def unknown_setting(name: str, known: list[str]) -> InvalidInputError:
    choices = difflib.get_close_matches(name, known, n=1) or known
    return InvalidInputError(f"there is no setting {name}; try {', '.join(choices)}")


class SettingsGroup(BaseModel):
    """Frozen, validated settings. A wrong name or value raises `InvalidInputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            problem = error.errors()[0]
            name = ".".join(map(str, problem["loc"]))
            if problem["type"] == "extra_forbidden":
                raise unknown_setting(name, list(type(self).model_fields)) from None
            rule = problem["msg"].replace("Input should", "must").partition(", unable to")[0]
            raise InvalidInputError(f"setting {name} {rule}, not {problem['input']!r}") from None
