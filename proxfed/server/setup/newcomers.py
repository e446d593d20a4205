"""Sites that a resumed run takes on.

The problem is then agreed anew, as for a fresh run of all sites, and only the model is carried over. A network cannot
be carried into other columns or units, so it keeps those that it has.
"""

from collections.abc import Collection, Mapping

import numpy as np

from proxfed.arrays import Floats
from proxfed.data.schema.agreement import Description, Schema, refuse_mismatch
from proxfed.data.schema.categories import fold
from proxfed.data.schema.labels import shown
from proxfed.errors import InputError, listing
from proxfed.models.model_file import ModelLayout
from proxfed.server.plan import Plan

_REMEDY = "correct its file, or start a new run with all sites"


def misfits(
    plan: Plan, schema: Schema, newcomers: Collection[int], described: Mapping[int, Description]
) -> dict[int, str]:
    """The newcomers whose rows do not suit the run. Whoever was there before is in the right."""
    found, fitting = {}, [client for client in described if client not in newcomers]
    for client in (each for each in newcomers if each in described and fitting):
        try:
            for other in fitting:
                refuse_mismatch(plan.title(client), described[client], plan.title(other), described[other])
            # Under secure sums the classes and levels are declared, and a site tells none.
            if not plan.roster:
                _refuse_other_classes(schema, described[client])
                if plan.config.model.torch:
                    _refuse_other_features(schema, described[client])
            fitting.append(client)
        except InputError as error:
            found[client] = str(error)
    return found


def _refuse_other_classes(schema: Schema, description: Description) -> None:
    if not schema.task.classes:
        return
    labels = np.array(description.labels or ())
    if not len(labels):
        raise InputError(f"its label has too many values for the run's classes; {_REMEDY}")
    if unknown := labels[~schema.task.knows(labels)].tolist():
        raise InputError(f"the run's model has no class for its label {listing(map(shown, unknown))}; {_REMEDY}")


def _refuse_other_features(schema: Schema, description: Description) -> None:
    if schema.origin == "libsvm":
        is_beyond = description.width > schema.first_index + schema.columns
        if is_beyond or (description.uses_index_zero and schema.first_index):
            raise InputError(f"the run's network has no input for some of its indices; {_REMEDY}")
    places = {name.casefold(): place for place, name in enumerate(schema.names or ())}
    for column, values in description.categories.items():
        place = places.get(description.names[column].casefold(), -1) if description.names else column
        if unknown := sorted(set(values).difference(schema.categories.get(place, ()))):
            raise InputError(f"the run's network has no input for its value {listing(map(repr, unknown))}; {_REMEDY}")


def carried_over(x: Floats, before: ModelLayout, now: ModelLayout) -> Floats:
    """The model that has the same coefficients in the files' units. That of a new feature is 0."""
    if now.network or now.schema is None:
        return x
    saved, own = before.arrays(x), now.arrays(now.default_x0)
    if len(saved["classes"]) != len(own["classes"]):
        raise InputError("data.sites: the labels now make other classes than the run's; start a new run")
    coefficients = dict(zip(map(fold, saved["features"].astype(str)), np.atleast_2d(saved["coef"]).T, strict=True))
    columns = [coefficients.get(fold(name), np.zeros(now.outputs)) for name in own["features"].astype(str)]
    coef, intercept = now.scaling.from_file_units(np.array(columns).T, np.atleast_1d(saved["intercept"]))
    return np.concatenate([coef.ravel(), intercept])[: now.dimension]
