"""The kinds of value that config keys take."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from pcmc.core.numerics.rounding import MOST_BITS


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


Integer = Annotated[int, BeforeValidator(_not_a_flag)]
Number = Annotated[float, BeforeValidator(_not_a_flag)]
Text = Annotated[str, BeforeValidator(_number_as_text)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
Seed = Annotated[Integer, Field(ge=0, lt=2**32)]
Iterations = Annotated[Integer, Field(ge=1, le=10_000)]
Bits = Annotated[Integer, Field(ge=1, le=MOST_BITS)]
Auto = Literal["auto"]


class Section(BaseModel):
    """A group of config keys, validated and frozen."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True
    )
