"""The policy file of a site: what its operator allows any study to do."""

from pathlib import Path
from typing import Annotated

from pydantic import BeforeValidator, Field, ValidationError

from proxfed.config.explain import Outline, explain
from proxfed.config.fields import NonNegative, PositiveWhole, Section
from proxfed.config.syntax import read_yaml
from proxfed.errors import InputError

ColumnName = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) in (int, float) else name)]


class SitePolicy(Section):
    """A limit that is not set only warns."""

    columns: Annotated[list[ColumnName], Field(min_length=1)] | None = None
    min_category_rows: PositiveWhole | None = None
    min_class_rows: PositiveWhole | None = None
    min_rows_per_parameter: NonNegative | None = None
    secure: bool = False

    @property
    def counts_rows(self) -> bool:
        return bool(self.min_category_rows or self.min_class_rows or self.min_rows_per_parameter)


def load_site_policy(path: Path) -> SitePolicy:
    keys = read_yaml(path)
    try:
        policy = SitePolicy.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Outline(SitePolicy, ('',), SitePolicy))}") from None
    # Its writer meant to forbid something.
    if empty := [key for key, value in keys.items() if value is None]:
        raise InputError(f"{path}: {empty[0]} has no value; give it one, or remove the line")
    return policy
