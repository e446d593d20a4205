"""model.npz: the trained vector and, for a linear model, the same model in the units of the user's file."""

import json
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from proxfed.arrays import Floats
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.scaling import Scaling
from proxfed.decoding import opened
from proxfed.errors import InputError
from proxfed.models.torch.loading import safetensors_bytes
from proxfed.storage import npz_bytes

if TYPE_CHECKING:
    from proxfed.models.torch.module_vector import ModuleVector

MODEL_FORMAT = 1
# A reader that knows only the first would take the module's outputs for the labels.
FORMAT_WITH_LABEL_UNITS = 2
# A reader that knows only those would pass over offsets, reference levels and sites, or give the log of a count.
FORMAT_OF_STUDIES = 3
MOST_MODEL_BYTES = 8 << 30

ModelArrays: TypeAlias = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class ModelLayout:
    """What the coordinates of x mean. Without a schema they mean nothing more: the problem is synthetic, or a task."""

    dimension: int
    schema: Schema | None = None
    scaling: Scaling = field(default_factory=Scaling)
    # Without one the model is linear.
    network: "ModuleVector | None" = None

    @classmethod
    def of(cls, schema: Schema, scaling: Scaling, intercept: bool, network: "ModuleVector | None") -> "ModelLayout":
        return cls(len(network.x0) if network else schema.dimension(intercept), schema, scaling, network)

    @property
    def outputs(self) -> int:
        return self.schema.task.outputs if self.schema else 1

    @property
    def weights(self) -> int:
        if self.network:
            return self.network.weights
        return self.outputs * self.schema.width if self.schema else self.dimension

    @property
    def default_x0(self) -> Floats:
        """What each end can make by itself."""
        return self.network.x0 if self.network else np.zeros(self.dimension)

    @property
    def _is_multinomial(self) -> bool:
        return self.schema is not None and self.outputs > 1 and not (self.schema.task.other_loss or self.network)

    def canonical(self, x: Floats) -> Floats:
        """x with multinomial intercepts centred. A common shift of them changes no prediction."""
        if not self._is_multinomial or self.weights == self.dimension:
            return x
        weights, intercepts = x[..., : self.weights], x[..., self.weights :]
        return np.concatenate([weights, intercepts - intercepts.mean(axis=-1, keepdims=True)], axis=-1)

    def arrays(self, x: Floats) -> ModelArrays:
        """The contents of model.npz, for a canonical x."""
        arrays: ModelArrays = {"format": np.array(MODEL_FORMAT), "x": x}
        if self.schema is None:
            return arrays | (self.network.arrays(x) if self.network else {})
        task = self.schema.task
        arrays |= self.network.arrays(x) if self.network else self._in_file_units(x, bool(task.classes))
        arrays["features"], arrays["classes"] = self.schema.features(), _label_array(task.classes)
        if task.positive:
            arrays["positive"] = _label_array(task.positive)
        if task.units:
            arrays["format"] = np.array(FORMAT_WITH_LABEL_UNITS)
            arrays["label_centre"], arrays["label_scale"] = np.array(task.centre), np.array(task.scale)
        if self.schema.is_of_a_study or self.scaling.low is not None:
            arrays["format"] = np.array(FORMAT_OF_STUDIES)
        arrays |= {step: values for step, values in vars(self.scaling).items() if values is not None}
        arrays["schema"] = np.array(json.dumps(self.schema.facts()))
        return arrays

    def _in_file_units(self, x: Floats, classifies: bool) -> ModelArrays:
        intercept = x[self.weights :] if self.weights < self.dimension else np.zeros(self.outputs)
        coef, intercept = self.scaling.to_file_units(x[: self.weights].reshape(self.outputs, -1), intercept)
        if self._is_multinomial:
            intercept = intercept - intercept.mean()
        if classifies:
            return {"coef": coef, "intercept": intercept}
        return {"coef": coef[0], "intercept": np.array(intercept[0])}

    def start_from(self, saved: ModelArrays) -> Floats:
        """The x that makes the same predictions as a saved model, though that may have been scaled on other data."""
        x = saved["x"].astype(self.network.x0.dtype if self.network else np.float64)
        if x.shape != (self.dimension,):
            raise InputError(f"model.x0: the saved model has {x.size} coordinates, and this one has {self.dimension}")
        if self.schema and self.network and "features" in saved:
            # Another task may start from a network, but shuffled columns can only be a mistake.
            then, now = saved["features"].ravel().tolist(), self.schema.features().tolist()
            if then != now and set(then) == set(now):
                raise InputError("model.x0: the saved model has these features in another order; reorder the columns")
        if self.schema is None or self.network or not {"coef", "intercept"} <= saved.keys():
            return x
        ours = self.arrays(x)
        for key in ("features", "classes"):
            if key in saved and saved[key].tolist() != ours[key].tolist():
                raise InputError(f"model.x0: the saved model has other {key} than this data, or in another order")
        if any(saved[key].shape != ours[key].shape for key in ("coef", "intercept")):
            raise InputError("model.x0: the saved model's coef or intercept does not have the shape of this model's")
        if all(np.array_equal(saved[key], ours[key]) for key in ("coef", "intercept")):
            return x
        coef, intercept = self.scaling.from_file_units(np.atleast_2d(saved["coef"]), np.atleast_1d(saved["intercept"]))
        return np.concatenate([coef.ravel(), intercept], dtype=np.float64)[: self.dimension]


def model_files(arrays: ModelArrays) -> dict[str, bytes]:
    """By their names."""
    trained = safetensors_bytes(arrays)
    return {"model.npz": npz_bytes(arrays)} | ({"model.safetensors": trained} if trained else {})


def read_model(path: Path) -> ModelArrays:
    """The model that `model.x0` names."""
    try:
        return load_arrays(path, "give the model.npz of a run, or a number")
    except InputError as error:
        raise InputError(f"model.x0: {error}") from None


def load_arrays(path: Path, remedy: str) -> ModelArrays:
    try:
        with opened(path) as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > MOST_MODEL_BYTES:
                raise InputError(f"{path} unpacks to more than {MOST_MODEL_BYTES >> 30} GiB; {remedy}")
            arrays = {key: np.asarray(archive[key]) for key in archive.files}
    except InputError:
        raise
    except (ValueError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise InputError(f"{path} is damaged or is not an npz file of plain arrays; {remedy}") from None
    known = FORMAT_WITH_LABEL_UNITS if "label_scale" in arrays else MODEL_FORMAT
    if "format" in arrays and arrays["format"].tolist() not in (known, FORMAT_OF_STUDIES):
        raise InputError(f"{path} has the format {arrays['format']}, from a later proxfed; upgrade")
    if "x" not in arrays:
        raise InputError(f"{path} has no array 'x'; {remedy}")
    for key in arrays.keys() & {"x", "coef", "intercept", *vars(Scaling()), "label_centre", "label_scale"}:
        if arrays[key].dtype.kind not in "fiu" or not np.isfinite(arrays[key]).all():
            raise InputError(f"'{key}' in {path} is not all finite numbers; {remedy}")
    return arrays


def _label_array(labels: tuple[Any, ...]) -> NDArray[Any]:
    array = np.array(labels)
    whole = array.dtype.kind == "f" and not np.any(array % 1) and np.all(np.abs(array) < 2**53)
    return array.astype(np.int64) if whole else array
