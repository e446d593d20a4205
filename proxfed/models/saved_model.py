"""A trained model as model.npz holds it, and what it says of prepared rows."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import sparse

from proxfed.arrays import Floats, Matrix
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.labels import Label, Labelling
from proxfed.data.schema.scaling import Scaling
from proxfed.errors import InputError
from proxfed.models.model_file import ModelArrays, ModelLayout, load_arrays
from proxfed.models.predictions import class_numbers, class_probabilities
from proxfed.models.torch.loading import load_network
from proxfed.user_code import UserCode

if TYPE_CHECKING:
    from proxfed.models.torch.network import Network

_REMEDY = "name the folder that a run wrote"


@dataclass(frozen=True)
class SavedModel:
    arrays: ModelArrays
    schema: Schema
    scaling: Scaling
    network: "Network | None" = None

    @classmethod
    def of(cls, layout: ModelLayout, x: Floats) -> "SavedModel":
        assert layout.schema
        return cls(layout.arrays(x), layout.schema, layout.scaling, cast("Network | None", layout.network))

    @classmethod
    def read(cls, path: Path) -> "SavedModel":
        arrays = load_arrays(path, _REMEDY)
        if "features" not in arrays and "torch" in arrays:
            remedy = "load model.safetensors into its module, or use proxfed.read_state_dict"
            raise InputError(f"{path} was trained with model.task, whose inputs only your code knows; {remedy}")
        if "features" not in arrays:
            raise InputError(f"{path} is the solution of a synthetic problem, and predicts nothing; train on data")
        scaling = Scaling(*map(arrays.get, vars(Scaling())))
        try:
            schema = Schema.from_facts(json.loads(str(arrays["schema"]))) if "schema" in arrays else _guessed(arrays)
            sizes = dict.fromkeys(vars(scaling), schema.width)
            sizes |= {"coef": schema.task.outputs * schema.width, "intercept": schema.task.outputs}
            if all(arrays[key].size == size for key, size in sizes.items() if key in arrays):
                return cls(arrays, schema, scaling)
        except (AttributeError, LookupError, TypeError, ValueError):
            pass
        raise InputError(f"{path} was changed after its run, or is from a later proxfed; restore it, or upgrade")

    def with_network(self, code: UserCode, reference: str) -> "SavedModel":
        """For a network that was read from a file. This runs the code that builds it."""
        schema, seed = self.schema, int(self.arrays.get("seed", 0))
        batch_size = max(int(self.arrays.get("batch_size", 0)), 0)
        network = load_network(code, reference, schema.width, len(schema.task.classes), seed, batch_size=batch_size)
        network.adopt(self.arrays)
        return replace(self, network=network)

    def scores(self, features: Matrix, offsets: Floats | None = None) -> Floats:
        """A column per output. `features` are complete and in the file's units; `scaling.apply` standardises them."""
        if self.network:
            task = self.schema.task
            return task.centre + task.scale * self.network.scores(self.arrays["x"], self._standardised(features))
        coef = self.arrays["coef"].reshape(self.schema.task.outputs, -1)
        scores = np.asarray(self.scaling.clamp(features) @ coef.T + self.arrays["intercept"])
        return scores if offsets is None else scores + offsets[:, None]

    def _standardised(self, features: Matrix) -> Matrix:
        """New rows may be sparse where the training's were dense, and so were centred."""
        must_fill = sparse.issparse(features) and self.scaling.centre is not None
        return self.scaling.apply(features.toarray() if must_fill else features)

    def probabilities(self, scores: Floats) -> Floats | None:
        """A column per class, if the model gives any."""
        return class_probabilities(scores) if self.schema.task.loss == "logistic" else None

    def targets(self, scores: Floats) -> Floats:
        """What it predicts: the number of a class, a value, a count's mean, or a relative hazard."""
        if self.schema.task.classes:
            return class_numbers(scores).astype(np.float64)
        return np.exp(scores[:, 0]) if self.schema.task.loss in ("poisson", "cox") else scores[:, 0]


def _guessed(arrays: ModelArrays) -> Schema:
    """For a model that was saved without its schema. Indices from 0 may be a table's or those of LIBSVM."""

    def labels(key: str) -> tuple[Label, ...]:
        return tuple(each if isinstance(each, str) else float(each) for each in arrays.get(key, np.empty(0)).tolist())

    features, task = arrays["features"], Labelling(labels("classes"), labels("positive"))
    if features.dtype.kind == "U":
        return Schema("table", len(features), tuple(features.tolist()), 0, task)
    return Schema("libsvm" if features[0] else "unknown", len(features), None, int(features[0]), task)
