"""The optimisers of `algorithm.server`. Adam and Yogi are as Reddi et al. give them, without bias correction."""

import math
from typing import Any

import numpy as np

from proxfed.algorithms.problem import PlainValues
from proxfed.arrays import Floats
from proxfed.errors import listing

_ADAPTIVE = {"stepsize": 0.01, "momentum": 0.9, "beta2": 0.99, "tau": 1e-3}
_DEFAULTS: dict[str, dict[str, float]] = {
    "sgd": {"stepsize": 1.0},
    "nesterov": {"stepsize": 1.0, "momentum": 0.9},
    "adam": _ADAPTIVE,
    "yogi": _ADAPTIVE,
}


def parse(keys: Any) -> Any:
    if keys == "auto":
        return keys
    keys = {"optimizer": keys} if isinstance(keys, str) else keys
    if not isinstance(keys, dict) or (name := str(keys.get("optimizer", "sgd")).lower()) not in _DEFAULTS:
        raise ValueError(f"should be like {{optimizer: adam, stepsize: 0.01}}, with one of {listing(_DEFAULTS)}")
    for key, value in keys.items():
        if key == "optimizer":
            continue
        if key not in _DEFAULTS[name]:
            raise ValueError(f"should be without '{key}', as {name} takes only {listing(_DEFAULTS[name])}")
        is_decay = key in ("momentum", "beta2")
        if type(value) not in (int, float) or not (0 <= value < 1 if is_decay else 0 < value < math.inf):
            raise ValueError(f"should be given a {key} that is {'from 0 to below 1' if is_decay else 'positive'}")
    return keys | {"optimizer": name}


def with_defaults(keys: PlainValues) -> PlainValues:
    return {"optimizer": (name := keys.get("optimizer", "sgd")), **_DEFAULTS[name], **keys}


def initial_moments(keys: PlainValues, x: Floats) -> tuple[Floats, Floats]:
    m = np.zeros_like(x if "momentum" in keys else x[:0])
    return m, np.full_like(x, keys["tau"] ** 2) if "tau" in keys else np.zeros_like(x[:0])


def step(keys: PlainValues, delta: Floats, m: Floats, v: Floats) -> Floats:
    """The model's move for this mean change. The moments are updated in place."""
    name, stepsize = keys["optimizer"], float(keys["stepsize"])
    if name == "sgd":
        return stepsize * delta
    m *= (momentum := float(keys["momentum"]))
    if name == "nesterov":
        m += delta
        return stepsize * (delta + momentum * m)
    m += (1 - momentum) * delta
    squares = delta**2
    v += (1 - keys["beta2"]) * (squares - v if name == "adam" else squares * np.sign(squares - v))
    return np.asarray(stepsize * m / (np.sqrt(v) + keys["tau"]))
