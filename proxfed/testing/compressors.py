"""What every compressor must do."""

from functools import partial

import numpy as np

from proxfed.compressors.plugin import Compressor
from proxfed.sampling.keyed import Draws, Purpose
from proxfed.testing.trials import PLUGIN, QUADRATICS, ContractRun, require

_LENGTHS, _REPEATS = (1, 7, 300), 50


def it_is_repeatable_and_its_error_is_smaller_than_the_vector(compressor: Compressor) -> None:
    rng = np.random.default_rng(0)
    for length in _LENGTHS:
        shares = []
        for repeat in range(_REPEATS):
            values, uniform = rng.normal(size=length), partial(Draws(0, repeat).uniform, Purpose.ROTATE_REPLY)
            data = compressor.encode(values.copy(), uniform)
            require(isinstance(data, bytes), f"`encode` returns a {type(data).__name__}, not bytes")
            require(data == compressor.encode(values.copy(), uniform), "`encode` gives other bytes a second time")
            decoded = compressor.decode(data, length, uniform)
            require(np.shape(decoded) == (length,), f"`decode` gives the shape {np.shape(decoded)} for {length} values")
            require(np.array_equal(decoded, compressor.decode(data, length, uniform)), "`decode` does not repeat")
            shares.append(np.sum((decoded - values) ** 2) / np.sum(values**2))
        require(np.mean(shares) < 1, f"its squared error is {np.mean(shares):.3g} times that of sending nothing")


def it_keeps_zeros(compressor: Compressor) -> None:
    uniform = partial(Draws(0).uniform, Purpose.ROTATE_REPLY)
    for length in _LENGTHS:
        decoded = compressor.decode(compressor.encode(np.zeros(length), uniform), length, uniform)
        require(not np.any(decoded), "a vector of zeros comes back as something else")


def scaffnew_reaches_the_optimum_with_it(compressor: Compressor) -> None:
    keys = {"data": QUADRATICS | {"dimension": 20}, "wire": {"compressor": PLUGIN}, "monitor": {"every": 20}}
    ContractRun.run(compressor, keys | {"stop": {"rel_error": 1e-16, "rounds": 5000}}).require_target()


CLAUSES = (
    it_is_repeatable_and_its_error_is_smaller_than_the_vector,
    it_keeps_zeros,
    scaffnew_reaches_the_optimum_with_it,
)
