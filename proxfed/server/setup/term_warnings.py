"""What a user should hear about the levels of a study's categories, and about its sites' terms."""

from collections.abc import Iterator, Sequence

from proxfed.data.readers.cells import as_number
from proxfed.data.schema.agreement import Description, Schema
from proxfed.data.schema.categories import fold
from proxfed.decoding import quoted
from proxfed.errors import listing


def term_warnings(schema: Schema, descriptions: Sequence[Description], departed: Sequence[str]) -> Iterator[str]:
    for column, declared in schema.reading.declared_levels(schema.names).items():
        assert schema.names
        name = schema.names[column]
        if unused := _unused(name, declared, descriptions):
            is_reference = column in schema.references and unused[0] == declared[0]
            effect = "it cannot be the reference; take it out" if is_reference else "the rows say nothing of its term"
            yield f"data.categories: no training row has {quoted(unused[0])} in {quoted(name)}, so {effect}"
        if not declared and (twins := _twins(schema.categories[column])):
            yield (
                f"the column {quoted(name)} has both {' and '.join(map(quoted, twins))}, which count "
                "as two levels; if they are one, spell them alike, and if not, list the levels in data.categories"
            )
    if schema.sites and departed:
        yield (
            f"model.site_effects: no rows of {listing(departed)} are left, so the sites' terms and the intercept are "
            "no longer all determined; start a new run with the remaining sites to read them"
        )


def _unused(name: str, levels: Sequence[str], descriptions: Sequence[Description]) -> list[str]:
    """None are known to be where the clients keep their values to themselves."""
    told = {
        level
        for each in descriptions
        for column, values in each.categories.items()
        if each.names and each.names[column].casefold() == name.casefold()
        for level in values
    }
    return [level for level in levels if told and level not in told]


def _twins(levels: Sequence[str]) -> tuple[str, ...]:
    """Two levels that are the same number, or the same text but for how it is typed."""
    first: dict[float | str, str] = {}
    for level in levels:
        number = as_number(level)
        if (other := first.setdefault(fold(level) if number is None else number, level)) != level:
            return other, level
    return ()
