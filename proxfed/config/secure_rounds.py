"""What the rounds cannot do under secure sums. With privacy.epsilon they are of another kind, and have other rules."""

from typing import Any

from proxfed.algorithms.spec import MethodSpec, RunSetting
from proxfed.algorithms.validation import why_not_secure
from proxfed.config.schema import Config
from proxfed.errors import InputError
from proxfed.sampling.participation import Independent


def has_secure_rounds(config: Config) -> bool:
    return config.privacy.secure and config.privacy.epsilon is None


def wire_bits(method: MethodSpec[Any], config: Config) -> int:
    """Under secure sums the default depends on the method, and 64 stands for it."""
    if has_secure_rounds(config) and 64 in (config.wire.bits, method.secure_bits):
        return method.secure_bits
    return config.wire.bits


def refuse_insecure_rounds(method: MethodSpec[Any], config: Config, setting: RunSetting) -> None:
    if not has_secure_rounds(config):
        return
    wire, participation = config.wire, setting.participation
    if reason := why_not_secure(method, bool(wire.compressor), bool(wire.density)):
        raise InputError(reason)
    if wire.bits == 64 and "bits" in wire.model_fields_set:
        raise InputError("wire.bits: a secure sum of 64-bit values would overflow; remove it, or use 32, or 4 to 16")
    if not isinstance(participation, Independent):
        return
    for members in setting.groups:
        if len({participation.probabilities[client] for client in members}) > 1:
            names = ", ".join(setting.names[client] for client in members)
            raise InputError(f"participation.probability: {names} are one group, which takes part whole; give them one")
