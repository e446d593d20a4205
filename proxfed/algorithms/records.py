"""A method's dataclasses as they are stored: parameters as JSON, and state as arrays."""

from collections.abc import Callable, Mapping
from dataclasses import Field, field, fields, replace
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from proxfed.algorithms.problem import PlainValues
from proxfed.arrays import Floats

Record = TypeVar("Record", bound=Any)

# With this field of the clients' state centred to mean zero, and all else as it is at the start, the method must be in
# a valid state. That is how a run goes on after a client has left for good.
ControlVariate: TypeAlias = Annotated[Floats, "control variate"]


def stored_as(name: str) -> Any:
    """For a field whose name in the released formats is not its name here."""
    return field(metadata={"stored_as": name})


def to_plain(parameters: Any) -> PlainValues:
    """A parameter that is None does not apply, and is left out."""
    values = {_stored_name(each): getattr(parameters, each.name) for each in fields(parameters)}
    return {name: value for name, value in values.items() if value is not None}


def from_plain(kind: Callable[..., Record], values: PlainValues) -> Record:
    """Other values, such as the batch size, are for the clients' functions."""
    return kind(**{each.name: values[name] for each in fields(kind) if (name := _stored_name(each)) in values})  # type: ignore[arg-type]


def to_arrays(state: Any) -> dict[str, NDArray[Any]]:
    return {_stored_name(each): np.array(getattr(state, each.name)) for each in fields(state)}


def from_arrays(initial: Record, arrays: Mapping[str, NDArray[Any]]) -> Record:
    """`initial` gives the types, and stands for what a checkpoint of an earlier release lacks."""
    found = {}
    for each in fields(initial):
        if (array := arrays.get(_stored_name(each))) is not None:
            was = getattr(initial, each.name)
            found[each.name] = array.copy() if isinstance(was, np.ndarray) else type(was)(array)
    return replace(initial, **found)


def control_variate(state: Any) -> str | None:
    return next((each.name for each in fields(state) if each.type == ControlVariate), None)


def _stored_name(each: Field[Any]) -> str:
    return str(each.metadata.get("stored_as", each.name))
