"""One list of values for each text column, from what the clients have told of theirs."""

from collections.abc import Iterator, Mapping

from proxfed.data.schema.categories import Categories, in_order, is_like_an_id
from proxfed.data.schema.description import Description
from proxfed.errors import InputError


def pooled_categories(described: Mapping[str, Description], declared: Categories) -> Categories:
    """By the first client's positions. The clients' columns must be known to match."""
    refuse_other_kinds(described)
    rows, pooled = sum(each.rows for each in described.values()), {key: each for key, each in declared.items() if each}
    for column, name, held in _text_columns(described):
        if column in pooled:
            continue
        values = {value for each in held.values() for value in each or ()}
        if not values:
            raise InputError(f"the column {name} is empty in every training row; put it in data.drop")
        # Sites that are each too small to tell an id may show it together.
        if is_like_an_id("", len(values), rows):
            problem = f"the column {name} has {len(values):,} different values in {rows:,} rows, like an id"
            raise InputError(f"{problem}; put it in data.drop")
        pooled[column] = in_order(values) if column in declared else tuple(sorted(values))
    return dict(sorted(pooled.items()))


def refuse_other_kinds(described: Mapping[str, Description]) -> None:
    """Raises unless each column is text at all clients that have a value in it, or at none. Quotes no cell."""
    for _, name, held in _text_columns(described):
        texts = {client: values for client, values in held.items() if values is not None}
        if numeric := [client for client in held if client not in texts]:
            problem = f"the column {name} holds text at {next(iter(texts))}, but numbers at {numeric[0]}"
            raise InputError(f"{problem}; write it alike, or put it in data.drop")
        foreign = {client: {value for value in values if not value.isascii()} for client, values in texts.items()}
        certain = {value for client in foreign if not described[client].guessed for value in foreign[client]}
        for client, values in foreign.items():
            if described[client].guessed and values - certain and certain - values:
                problem = f"the file of {client} is in an unknown code page, and its column {name} differs from others"
                raise InputError(f"{problem} in letters outside ASCII; save that file as UTF-8")


def _text_columns(
    described: Mapping[str, Description],
) -> Iterator[tuple[int, str, dict[str, tuple[str, ...] | None]]]:
    """Each one's position, its name, and its values at each client where it is not blank; None for numbers."""
    if not any(each.categories for each in described.values()):
        return
    first = next(iter(described.values()))
    orders = {client: _positions(each, first) for client, each in described.items()}
    for column in range(first.width):
        own = {client: (each, orders[client][column]) for client, each in described.items()}
        if any(place in each.categories for each, place in own.values()):
            held = {
                client: each.categories.get(place)
                for client, (each, place) in own.items()
                if place in each.categories or place not in each.blank
            }
            yield column, repr(first.names[column]) if first.names else f"{column} (from 0, among the features)", held


def _positions(description: Description, first: Description) -> list[int]:
    """Where the client has each of the first one's columns."""
    if not first.names or not description.names or description.names == first.names:
        return list(range(first.width))
    position = {name.casefold(): column for column, name in enumerate(description.names)}
    return [position[name.casefold()] for name in first.names]
