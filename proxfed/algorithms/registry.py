"""The methods by name."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from proxfed.algorithms.spec import MethodSpec
from proxfed.errors import InputError, suggestion
from proxfed.user_code import UserCode, is_reference, short

# For each name: where its `MethodSpec` is, and the oldest revision of the protocol whose workers have it. A process
# imports only what it needs. The main methods come first, here and wherever methods are listed.
REGISTRY = {
    "scaffnew": ("proxfed.algorithms.scaffnew:METHOD", 0),
    "randprox-fl": ("proxfed.algorithms.randprox_fl:METHOD", 0),
    "fedsmpm": ("proxfed.algorithms.extensions.fedsmpm_variants:METHOD", 0),
    "tamuna": ("proxfed.algorithms.tamuna:METHOD", 0),
    "gd": ("proxfed.algorithms.baselines.gd:METHOD", 1),
    "agd": ("proxfed.algorithms.baselines.agd:METHOD", 1),
    "lbfgs": ("proxfed.algorithms.baselines.lbfgs:METHOD", 1),
    "newton": ("proxfed.algorithms.newton:METHOD", 5),
    "fedavg": ("proxfed.algorithms.baselines.fedavg:METHOD", 1),
    "fedopt": ("proxfed.algorithms.baselines.fedopt:METHOD", 4),
    "fedprox": ("proxfed.algorithms.baselines.fedavg:FEDPROX", 2),
    "scaffold": ("proxfed.algorithms.baselines.scaffold:METHOD", 2),
    "fedlin": ("proxfed.algorithms.baselines.fedlin:FEDLIN", 2),
    "s-local-gd": ("proxfed.algorithms.baselines.fedlin:S_LOCAL_GD", 2),
    "compressed-scaffnew": ("proxfed.algorithms.tamuna:COMPRESSED_SCAFFNEW", 2),
    "5gcs": ("proxfed.algorithms.baselines.five_gcs:PLAIN", 2),
    "5gcs-cc": ("proxfed.algorithms.baselines.five_gcs:COMPRESSED", 2),
    "locodl": ("proxfed.algorithms.baselines.locodl:METHOD", 2),
    "diana": ("proxfed.algorithms.baselines.diana:METHOD", 2),
    "adiana": ("proxfed.algorithms.baselines.adiana:METHOD", 2),
    "ef21": ("proxfed.algorithms.baselines.ef21:METHOD", 2),
    "personalized": ("proxfed.algorithms.extensions.personalized:METHOD", 2),
    "decentralized-scaffnew": ("proxfed.algorithms.decentralized.gossip:SCAFFNEW", 2),
    "destroy": ("proxfed.algorithms.decentralized.gossip:DESTROY", 2),
}
# These run with privacy.epsilon and only with it, so none is an alternative to a method above.
PRIVATE_REGISTRY = {
    "dp-newton": ("proxfed.algorithms.private.rows:NEWTON", 5),
    "dp-gd": ("proxfed.algorithms.private.rows:DESCENT", 5),
    "dp-fedavg": ("proxfed.algorithms.private.clients:METHOD", 5),
}


def find(name: str) -> MethodSpec[Any]:
    if name not in (known := REGISTRY | PRIVATE_REGISTRY):
        raise InputError(f"algorithm.name: there is no method '{name}'; {suggestion(name, [*known, 'auto'])}")
    module, _, attribute = known[name][0].partition(":")
    spec: MethodSpec[Any] = getattr(import_module(module), attribute)
    return spec


def all_methods() -> list[MethodSpec[Any]]:
    return list(map(find, REGISTRY))


def since_revision(name: str) -> int:
    return (REGISTRY | PRIVATE_REGISTRY).get(name, ("", 0))[1]


def method_named(name: str, code: UserCode) -> MethodSpec[Any]:
    """One of the registry, or a plug-in. That goes by its reference, by which the workers find it too."""
    if not is_reference(name):
        return find(name)
    # The contract's clauses run a method of our own in the place of a plug-in.
    if isinstance(ready := code.ready.get(name), MethodSpec):
        return replace(ready, name=name)
    from proxfed.algorithms.plugin import Method
    from proxfed.algorithms.plugin_adapter import PluginSpec

    return PluginSpec.of(code.load(name, Method), short(name))
