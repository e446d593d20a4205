"""The refusal of what a method has no sound form for, with the names of methods that have one."""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

from proxfed.algorithms.problem import PlainValues
from proxfed.algorithms.registry import all_methods
from proxfed.algorithms.spec import MethodSpec, RunSetting
from proxfed.errors import InputError, listing
from proxfed.sampling.participation import Independent
from proxfed.user_code import short

# A refusal names no more alternatives than this.
_MOST_ALTERNATIVES = 3


def refuse_unsound(method: MethodSpec[Any], setting: RunSetting, given: PlainValues) -> None:
    """Raise InputError for a combination that the method cannot run. This needs no data."""
    needs: dict[str, Callable[[MethodSpec[Any]], bool]] = {}
    if isinstance(setting.participation, Independent):
        needs["participation.probability"] = lambda other: other.takes_probabilities
    elif not setting.participation.everyone:
        needs["participation.size"] = lambda other: other.takes_cohort
    if not setting.g.is_zero:
        needs["model.l1" if setting.g.l1 else "model.bounds"] = lambda other: other.takes_penalty
    for key, takes in needs.items():
        if not takes(method):
            able = _alternatives(
                other
                for other in all_methods()
                if other.exact
                and all(need(other) for need in needs.values())
                and not other.validate(setting, other.parse({}))
            )
            raise InputError(f"{key}: {method.name} has no sound form with it; set algorithm.name to {able}")
    for key in given:
        if key not in method.keys:
            others = _alternatives(other for other in all_methods() if key in other.keys)
            remedy = f"remove it, or use {others}" if others else "remove it"
            raise InputError(f"algorithm.{key}: {method.name} takes only {listing(method.keys)}; {remedy}")
    if reason := method.validate(setting, method.parse(given)):
        raise InputError(f"algorithm.name: {method.name} {reason}")


def refuse_precision(method: MethodSpec[Any], bits: int) -> None:
    if bits < 32 and not method.takes_few_bits:
        able = _alternatives(other for other in all_methods() if other.takes_few_bits)
        raise InputError(f"wire.bits: {method.name} takes only 64 or 32; use one of these, or {able}")


def why_not_secure(method: MethodSpec[Any], has_compressor: bool, has_density: bool) -> str | None:
    """For the check of a config, and for a site's own."""
    if has_compressor:
        return "wire.compressor: its messages cannot be added, as secure sums need; remove it, and use wire.bits"
    if has_density:
        return "wire.density: each site would keep other positions, so secure sums cannot add them; remove it"
    if method.takes_secure_sums:
        return None
    able = ", ".join(other.name for other in all_methods() if other.takes_secure_sums)
    return (
        f"algorithm.name: secure sums show the server no single reply, and {short(method.name)} is not declared to do "
        f"without; use one of {able}"
    )


def _alternatives(methods: Iterable[MethodSpec[Any]]) -> str:
    return " or ".join(method.name for method in itertools.islice(methods, _MOST_ALTERNATIVES))
