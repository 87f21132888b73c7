"""The base of every group of settings. One definition serves scenario files, flags and Python.

This module and the groups built on it load no array library, since --help reads them.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from d2dcache.support.errors import InputError, nearest
from d2dcache.support.limits import MAX_BYTES
from d2dcache.support.units import parse_duration, parse_rate, parse_size

Size = Annotated[float, BeforeValidator(parse_size), Field(ge=0, le=MAX_BYTES)]
Duration = Annotated[float, BeforeValidator(parse_duration), Field(ge=0)]
Rate = Annotated[float, BeforeValidator(parse_rate), Field(gt=0)]


def option(default: Any, metavar: str, text: str, **limits: Any) -> Any:
    """Declare a setting. `metavar` and `text` are what --help shows for its flag."""
    return Field(default, title=metavar, description=text, validate_default=True, **limits)


class Options(BaseModel):
    """A group of settings, shown together under `heading` in --help."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    heading: ClassVar[str]

    @classmethod
    def parse(cls, values: Mapping[str, Any], source: str = "") -> Self:
        """Return the settings that `values` give, in the forms that people write.

        Raises:
            InputError: A key is unknown or a value is bad. The message opens with `source`.
        """
        try:
            return cls.model_validate(dict(values))
        except ValidationError as failure:
            error = failure.errors()[0]
        name = str(error["loc"][0]) if error["loc"] else ""
        if error["type"] == "extra_forbidden":
            cause = f"Unknown setting {name!r}.{nearest(name, cls.model_fields)}"
        elif error["type"] == "value_error":
            cause = f"{name}: {error['ctx']['error']}" if name else str(error["ctx"]["error"])
        else:
            cause = f"{name} is {error['input']!r}, but {error['msg'].replace('Input', 'it', 1)}."
        raise InputError(f"{source}: {cause}" if source else cause)
