"""The keys of a config's `privacy` section."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from proxfed.config.fields import AnyCase, NotBoolean, Positive, PositiveWhole, Section


class PrivacySection(Section):
    secure: bool = False
    # None puts all clients in one group.
    group_size: Annotated[int, Field(ge=3, lt=2**31), NotBoolean] | None = None
    colluders: PositiveWhole = 1
    epsilon: Positive | None = None
    delta: Annotated[float, Field(gt=0, lt=1), NotBoolean] = 1e-5
    unit: Annotated[Literal["row", "client"], AnyCase] = "row"

    @model_validator(mode="before")
    @classmethod
    def _a_budget_implies_secure_sums(cls, keys: Any) -> Any:
        return {"secure": True} | keys if isinstance(keys, dict) and keys.get("epsilon") is not None else keys
