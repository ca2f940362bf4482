"""A scenario's sweep: one thing that is varied, and its values."""

from typing import Self, TypeAlias

from pydantic import Field, model_validator

from audit.scenarios.fields import Strict

Value: TypeAlias = bool | int | float | str


class SweepSpec(Strict):
    """`vary` is `network`, `coalition`, or a parameter, which may be written `parameters.NAME`."""

    vary: str = Field(min_length=1)
    values: list[Value] = Field(min_length=2, max_length=100)

    @property
    def parameter(self) -> str | None:
        """The parameter of the mechanisms that it varies, if it is one."""
        is_other = self.vary in ("network", "coalition")
        return None if is_other else self.vary.removeprefix("parameters.")

    @model_validator(mode="after")
    def _suit_what_is_varied(self) -> Self:
        for value in self.values:
            if self.values.count(value) > 1:
                raise ValueError(f"{value!r} is listed twice")
            if self.vary == "network" and not isinstance(value, str):
                raise ValueError(f"a network is a name such as ring:8, or a file; got {value!r}")
            if self.vary == "coalition" and (type(value) is not int or value < 1):
                raise ValueError(f"a coalition's size is a whole number from 1 up, got {value!r}")
        return self
