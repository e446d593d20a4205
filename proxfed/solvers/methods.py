"""The named methods: for each its core, the problems that it takes, and the options that it leaves free."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from proxfed.errors import InputError, listing, suggestion
from proxfed.solvers.constraints import is_affine_set
from proxfed.solvers.cores import condat_vu, pd3o, prilico, randprox, smpm
from proxfed.solvers.cores.base import Run, Setting
from proxfed.solvers.problem import SplittingProblem


@dataclass(frozen=True)
class Limit:
    """Something that a method cannot do."""

    is_broken: Callable[[SplittingProblem], bool]
    text: str


NO_F = Limit(lambda problem: problem.f is not None, "takes no smooth term f")
NO_K = Limit(lambda problem: not problem.K.is_identity, "takes no K but the identity")
ONE_PROX = Limit(lambda problem: problem.g.is_given and problem.has_h, "takes one proximable term, not both g and h")
AFFINE = Limit(
    lambda problem: not all(is_affine_set(h_i, problem.K.rows) for h_i in problem.h),
    "takes only a linear constraint, such as h=Point(b) for Kx = b",
)

DUAL = ("dual_stepsize", "K_norm")
RANDOM = ("p", "k", "operator")
STOCHASTIC = ("gradient", "batch_size")


@dataclass(frozen=True)
class SplittingMethod:
    start: Callable[[Setting], Run]
    # Besides `stepsize`, which all take.
    options: tuple[str, ...]
    limits: tuple[Limit, ...] = ()
    # The nearest method with fewer limits.
    wider: str = ""

    @property
    def is_random(self) -> bool:
        return "p" in self.options


METHODS = {
    "randprox": SplittingMethod(randprox.start, DUAL + RANDOM),
    "randprox-skip": SplittingMethod(randprox.start, (*DUAL, "p")),
    "randprox-fb": SplittingMethod(randprox.start, RANDOM, (ONE_PROX, NO_K), "randprox-dy"),
    "randprox-lc": SplittingMethod(randprox.start, DUAL + RANDOM, (ONE_PROX, AFFINE), "randprox"),
    "randprox-cp": SplittingMethod(randprox.start, DUAL + RANDOM, (NO_F,), "randprox"),
    "randprox-admm": SplittingMethod(randprox.start, RANDOM, (NO_F, NO_K), "randprox-dy"),
    "randprox-dy": SplittingMethod(randprox.start, RANDOM, (NO_K,), "randprox"),
    "proxskip": SplittingMethod(randprox.start, ("p", *STOCHASTIC), (ONE_PROX, NO_K), "splitskip"),
    "splitskip": SplittingMethod(randprox.start, (*DUAL, "p"), (ONE_PROX,), "randprox-skip"),
    "pddy": SplittingMethod(randprox.start, DUAL + STOCHASTIC),
    "licosgd": SplittingMethod(randprox.start, DUAL + STOCHASTIC, (ONE_PROX, AFFINE), "pddy"),
    "papc": SplittingMethod(randprox.start, DUAL, (ONE_PROX,), "pddy"),
    "chambolle-pock": SplittingMethod(randprox.start, DUAL, (NO_F,), "pddy"),
    "davis-yin": SplittingMethod(randprox.start, (), (NO_K,), "pddy"),
    "admm": SplittingMethod(randprox.start, (), (NO_F, NO_K), "davis-yin"),
    # Rand-k does not commute with the root of W, as Theorem 6 asks.
    "randprilico": SplittingMethod(prilico.start, (*DUAL, "p", "operator"), (ONE_PROX, AFFINE), "randprox"),
    "prilicosgd": SplittingMethod(prilico.start, DUAL + STOCHASTIC, (ONE_PROX, AFFINE), "pddy"),
    "pd3o": SplittingMethod(pd3o.start, DUAL + STOCHASTIC),
    "condat-vu": SplittingMethod(condat_vu.start, DUAL + STOCHASTIC),
    "smpm": SplittingMethod(smpm.start, ("s", "p", "sampling", "p_hat"), (NO_K,), "randprox"),
    "randprox-minibatch": SplittingMethod(smpm.start, ("k",), (NO_K,), "randprox"),
    "sdm": SplittingMethod(smpm.start, ("sampling",), (NO_K,), "randprox"),
    "point-saga": SplittingMethod(smpm.start, ("s", "sampling"), (NO_F, ONE_PROX, NO_K), "smpm"),
}


def method_named(name: Any) -> SplittingMethod:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"{name!r} is not a method of solve; {suggestion(str(name), METHODS)}")
    return METHODS[name]


def chosen_options(name: str, options: Mapping[str, Any], common: tuple[str, ...]) -> dict[str, Any]:
    """Those that are not left to their defaults by None or "auto". `common` are the other arguments of `solve`."""
    known = {"stepsize", *(option for method in METHODS.values() for option in method.options)}
    for option in options.keys() - known:
        own = ("stepsize", *METHODS[name].options, *common)
        raise InputError(f"solve has no option '{option}'; {suggestion(option, own)}")
    chosen = {key: value for key, value in options.items() if not (value is None or _is_auto(value))}
    for option in chosen:
        if option not in ("stepsize", *METHODS[name].options):
            others = listing(other for other, method in METHODS.items() if option in method.options)
            raise InputError(f"{name} has no option '{option}'; it is for {others}")
    return chosen


def fit(name: str, problem: SplittingProblem) -> None:
    """Puts the problem in the method's form, or refuses it with the name of a method that takes it."""
    method = METHODS[name]
    if ONE_PROX in method.limits and problem.g.is_given and not problem.has_h:
        problem.take_g_as_h()
    for limit in method.limits:
        if limit.is_broken(problem):
            able = method.wider
            while any(other.is_broken(problem) for other in METHODS[able].limits):
                able = METHODS[able].wider
            raise InputError(f"{name} {limit.text}; use {able}")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"
