"""What a run with differential privacy refuses, as far as the config alone shows it."""

from operator import attrgetter

from proxfed.config.schema import Config
from proxfed.errors import InputError

METHODS_OF_UNIT = {"row": ("dp-newton", "dp-gd"), "client": ("dp-fedavg",)}

_WITH = "does not go with privacy.epsilon"
_NEEDS_ALL = "the noise is complete only when every client answers"
_FROM_SITES = "it needs figures from the clients' rows"
# The keys that must not be set, each with the reason.
_REFUSED_KEYS = {
    "data.synthetic": "it has no rows to protect",
    "data.weight": "a weight multiplies what one row can change",
    "data.standardize": "data.ranges scales the columns",
    "model.inference": "its standard errors need figures without noise",
    "model.site_effects": "a site's term would be fitted to that site's sums alone",
    "participation.size": _NEEDS_ALL,
    "participation.probability": _NEEDS_ALL,
    "faults.dropout": _NEEDS_ALL,
    "runtime.round_timeout": _NEEDS_ALL,
    "runtime.drop_after": _NEEDS_ALL,
    "wire.compressor": "noisy sums are sent in 64 bits",
    "wire.density": "noisy sums are sent whole",
}
_REFUSED_LOSSES = {
    "cox": "one row changes the terms of the others",
    "poisson": "its curvature has no bound",
    "hinge": "it has no gradient",
}


def check_private_rules(config: Config) -> None:
    privacy, data, model = config.privacy, config.data, config.model
    if privacy.epsilon is None:
        _check_without_epsilon(config)
        return
    if not privacy.secure:
        raise InputError(
            "privacy.secure: privacy.epsilon splits its noise among the sites, and needs it; remove the key"
        )
    if model.other_loss:
        reason = _REFUSED_LOSSES.get(model.other_loss, "a plug-in's code is not known to treat each row alone")
        raise InputError(f"model.loss: {model.other_loss} {_WITH}, since {reason}; use logistic or least_squares")
    for key, reason in _REFUSED_KEYS.items():
        if attrgetter(key)(config):
            raise InputError(f"{key} {_WITH}, since {reason}; remove it")
    for key in ("grad_norm", "rel_error", "metric", "metric_below"):
        if key in config.stop.model_fields_set and getattr(config.stop, key) is not None:
            raise InputError(f"stop.{key} {_WITH}, since {_FROM_SITES}; remove it, and the run ends with its plan")
    if isinstance(data.test, float):
        raise InputError(f"data.test: a fraction {_WITH}, since {_FROM_SITES}; name a file that the server holds")
    if data.missing == "error":
        raise InputError(f"data.missing: error {_WITH}, since an error would tell of a row; use mean or drop")
    if model.network_key:
        _check_network(config, model.network_key)
    elif config.algorithm.batch_size:
        raise InputError(f"algorithm.batch_size {_WITH}, since the accounting is for steps on all rows; remove it")
    if not data.classes and (data.positive or model.loss == "logistic"):
        raise InputError("data.classes: with privacy.epsilon the sites do not tell their labels; list them all")
    if config.algorithm.name not in ("auto", *(names := METHODS_OF_UNIT[privacy.unit])):
        raise InputError(
            f"algorithm.name: {config.algorithm.name} {_WITH} for each {privacy.unit}; remove it, or use "
            + " or ".join(names)
        )
    if model.l1 or model.bounds:
        _check_penalty(config, "model.l1" if model.l1 else "model.bounds")


def _check_network(config: Config, key: str) -> None:
    if config.privacy.unit == "row":
        raise InputError(f"{key}: a network {_WITH} for each row; set privacy.unit: client, or use a linear model")
    if config.model.torch and not config.data.classes:
        raise InputError("model.torch: with privacy.epsilon it needs data.classes; for a regression, use model.task")


def _check_penalty(config: Config, key: str) -> None:
    if config.privacy.unit == "client":
        raise InputError(f"{key} does not go with privacy.unit: client; remove one of them")
    if config.algorithm.name == "dp-newton":
        raise InputError(f"{key}: dp-newton has no sound form with it; set algorithm.name to dp-gd")


def _check_without_epsilon(config: Config) -> None:
    """Whoever sets these expects a guarantee, and would get none."""
    if any(config.algorithm.name in names for names in METHODS_OF_UNIT.values()):
        raise InputError(f"algorithm.name: {config.algorithm.name} needs a budget; set privacy.epsilon")
    for key in ("delta", "unit"):
        if getattr(config.privacy, key) != type(config.privacy).model_fields[key].default:
            raise InputError(f"privacy.{key} has no effect without privacy.epsilon; set that, or remove it")
