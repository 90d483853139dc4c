"""The range or the choices of a setting, stated in its type. pydantic checks them, in a project and in Python alike."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any

from pydantic import ConfigDict, Field, GetCoreSchemaHandler, TypeAdapter, ValidationError
from pydantic_core import CoreSchema, ErrorDetails, PydanticCustomError, core_schema

from rbfgeoid.support.errors import InputError
from rbfgeoid.support.words import spelt


@dataclass(frozen=True, eq=False)
class Cure:
    """In an `Annotated` type: what to tell of any value that the type refuses."""

    text: str

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.custom_error_schema(handler(source), "setting", custom_error_message=self.text)


@dataclass(frozen=True, eq=False)
class Between:
    """In an `Annotated` int or float: its limits, which are allowed too."""

    low: float
    high: float
    unit: str = ""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        cure = f"Give a {'whole ' * (source is int)}number from {self.low:.10g} to {self.high:.10g}"
        cure += f" ({self.unit})" if self.unit else ""
        return handler.generate_schema(Annotated[source, Field(ge=self.low, le=self.high), Cure(cure)])


@dataclass(frozen=True, eq=False)
class OneOf:
    """In an `Annotated` type: its choices. In a word, case and hyphens do not matter."""

    known: Collection[Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_after_validator_function(self._chosen, core_schema.any_schema())

    def _chosen(self, given: Any) -> Any:
        """The choices are looked up each time, since a script may add to them."""
        word = spelt(given, self.known) if isinstance(given, str) else given
        if isinstance(word, bool) or not isinstance(word, Hashable) or word not in self.known:
            raise PydanticCustomError(
                "setting", "Give one of {all}", {"all": ", ".join(map(str, self.known))}
            )
        return next(each for each in self.known if each == word)


Positive = Annotated[float, Field(gt=0), Cure("Give a number above zero")]


def complaint(fault: ErrorDetails, name: str = "") -> str:
    """The value and the cure; or the message of one of our own validators, which is whole."""
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    cure = fault["msg"].replace("Input should be", "Give")
    return f"{name and f'{name} = '}{fault['input']!r} cannot be used. {cure}."


@cache
def _adapter(kind: Any) -> TypeAdapter:
    return TypeAdapter(kind, config=ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True))


def checked(name: str, value: Any, kind: Any) -> Any:
    """An argument as the type `kind` takes it, or an `InputError`."""
    try:
        return _adapter(kind).validate_python(value)
    except ValidationError as error:
        raise InputError(complaint(error.errors()[0], name)) from None


class Checked:
    """The base of a frozen dataclass whose fields are `checked` against their types."""

    def __post_init__(self: Any) -> None:
        for each in fields(self):
            # Frozen, but still being made.
            object.__setattr__(self, each.name, checked(each.name, getattr(self, each.name), each.type))
