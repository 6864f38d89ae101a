"""What the documents' models are built from, and how pydantic's errors become the solver's."""

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from kyp_solver import ProblemError

from ._limits import LimitError, Limits
from ._tree import is_empty
from ._words import QUOTED, nearest, refuse_unknown, shown, within

T = TypeVar("T")
Model = TypeVar("Model", bound=BaseModel)

# Whole numbers are exact in a float up to here, and so in every format.
LARGEST_WHOLE = 2**53


class Document(BaseModel):
    """A model that refuses unknown keys, and takes null or ``[]`` for an absent value."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ProblemError("", f"must be an object with keys of {', '.join(cls.model_fields)}")
        given = cls._spelt(given)
        if cls.model_config["extra"] == "forbid":
            refuse_unknown(given, cls.model_fields)
        return {key: value for key, value in given.items() if not is_empty(value)}

    @classmethod
    def _spelt(cls, given: dict[str, Any]) -> dict[str, Any]:
        """`given` with what has several spellings in the model's own."""
        return given


def validated(model: type[Model], tree: Any, limits: Limits, place: str = "") -> Model:
    """`tree` as a `model`, or a `ProblemError` for its first fault."""
    try:
        return model.model_validate(tree, context=limits)
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
    for step in fault["loc"]:
        place = within(place, f"[{step}]" if isinstance(step, int) else shown(step))
    inner = fault.get("ctx", {}).get("error")
    if isinstance(inner, LimitError):
        raise LimitError(within(place, inner.place), inner.cause, inner.limit)
    if isinstance(inner, ProblemError):
        raise ProblemError(within(place, inner.place), inner.cause)
    if fault["type"] == "missing":
        raise ProblemError(place, "is missing or empty")
    raise ProblemError(place, fault["msg"].replace("Input should", "must"))


def one_of(
    *choices: str, meant: Callable[[str], str | None] = lambda word: None
) -> BeforeValidator:
    """For a `Literal`: forgives case and spaces, and names the one `meant`, or nearest."""

    def check(value: Any) -> str:
        if not isinstance(value, str):
            raise ProblemError("", f"must be one of {', '.join(choices)}")
        if (word := value.strip().lower()) not in choices:
            raise ProblemError(
                "", f"cannot be '{shown(value)}'{nearest(meant(value[:QUOTED]) or value, choices)}"
            )
        return word

    return BeforeValidator(check)


def _listed(value: Any, info: ValidationInfo) -> Any:
    """MATLAB writes a list of one thing as the thing itself, and a list of numbers as a matrix."""
    if not isinstance(value, list | tuple | np.ndarray):
        return [value]
    if info.context:
        info.context.check("constraints", getattr(value, "size", len(value)), "")
    return value.ravel().tolist() if isinstance(value, np.ndarray) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool | np.ndarray):
        raise ProblemError("", "must be one number")
    return value


Listed = Annotated[list[T], Field(fail_fast=True), BeforeValidator(_listed)]
Real = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, Field(ge=-LARGEST_WHOLE, le=LARGEST_WHOLE), BeforeValidator(_not_boolean)]
