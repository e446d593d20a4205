"""The `algorithm` section of a config."""

from typing import Annotated, Any, Literal

from pydantic import Field

from proxfed.config.fields import AnyCase, Auto, Count, NotBoolean, Positive, Probability, Section


class Algorithm(Section):
    name: Annotated[str, AnyCase] = "scaffnew"
    stepsize: Positive | Auto = "auto"
    p: Probability | Auto = "auto"
    k: Count | Annotated[Literal["auto", "all"], AnyCase] = "auto"
    s: Count | Auto = "auto"
    chi: Positive | Auto = "auto"
    local_steps: Annotated[int, Field(ge=1, le=10**9), NotBoolean] | Auto = "auto"
    memory: Annotated[int, Field(ge=1, le=1000), NotBoolean] | Auto = "auto"
    anderson: Annotated[int, Field(ge=0, le=200), NotBoolean] = 0

    def given(self) -> dict[str, Any]:
        """The parameters that are not left to the theorem."""
        return {key: value for key, value in self if key != "name" and value != Algorithm.model_fields[key].default}
