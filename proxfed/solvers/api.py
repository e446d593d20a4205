"""`proxfed.solvers.solve`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxfed.arrays import Floats
from proxfed.errors import InputError
from proxfed.solvers.checks import nonnegative, whole
from proxfed.solvers.cores.base import Run, Setting
from proxfed.solvers.gradients import gradient_estimator
from proxfed.solvers.methods import ONE_PROX, chosen_options, fit, method_named
from proxfed.solvers.problem import CALLS, SplittingProblem
from proxfed.solvers.stopping import StoppingRule

_ARGUMENTS = ("x0", "u0", "iterations", "tolerance", "callback", "seed")


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` returns, and what it hands a callback.

    `status` is "converged", "limit", "stopped" (by the callback) or "diverged"; in a callback it is "running".
    `parameters` has every default resolved. `calls` counts the iterations' uses of gradients, proxes and K.
    """

    x: Floats
    u: Floats = field(repr=False)
    status: str
    iterations: int
    parameters: dict[str, Any]
    calls: dict[str, int]


def solve(
    method: str,
    *,
    f: Any = None,
    g: Any = None,
    h: Any = None,
    K: Any = None,
    x0: ArrayLike | None = None,
    u0: ArrayLike | None = None,
    iterations: int = 10_000,
    tolerance: float | None = None,
    callback: Callable[[Solution], object] | None = None,
    seed: int = 0,
    **options: Any,
) -> Solution:
    """Minimise f(x) + g(x) + h(Kx).

    f is any object with `gradient(x)` and `L`; g and h are any with `prox(v, step)`. A list f or h is its mean. K is an
    array, a sparse matrix or a LinearOperator, by default the identity. Any term may be left out.

    The run ends after `iterations`, when the optimality conditions hold to within `tolerance`, or when `callback`,
    which is called after each iteration, returns True. `options` are the method's own, such as `stepsize`; each
    defaults to its theorem's value. docs/solvers.md lists them.

    Raises InputError for bad input, or a problem that the method does not take. Warns of stepsizes that break the
    theorem's conditions, of a missed tolerance, and of divergence.
    """
    iterations = whole("iterations", iterations, least=0)
    tolerance = None if tolerance is None else nonnegative("tolerance", tolerance)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one Solution, not {callback!r}")
    setting, run = prepare(method, f=f, g=g, h=h, K=K, x0=x0, u0=u0, seed=seed, **options)
    for warning in run.unmet_conditions:
        warnings.warn(f"{method}: {warning}", stacklevel=2)
    problem, stopping = setting.problem, StoppingRule(tolerance, len(run.u0), setting.gradient.pass_length)
    x, u, done, status = problem.x0, run.u0, 0, None

    def solution(status: str, u: Floats) -> Solution:
        shown = u if problem.h_is_list else u[0]
        return Solution(x.copy(), shown, status, done, dict(run.parameters), dict(problem.calls))

    while status is None and done < iterations:
        iterate = next(run.iterates)
        x, u, done, status = iterate.answer, iterate.u, done + 1, stopping.verdict(iterate)
        if callback and status != "diverged":
            # SMPM's u is n x d, far more than an iteration touches, so it is shown and not copied.
            wish = callback(solution("running", _read_only(u)))
            if status is None and isinstance(wish, bool | np.bool_) and wish:
                status = "stopped"
    if status == "diverged":
        remedy = "lower the stepsizes, or check L, the gradient and the proxes"
        warnings.warn(f"{method} diverged at iteration {done}; {remedy}", stacklevel=2)
    elif status is None and tolerance is not None:
        warnings.warn(f"{method} did not reach the tolerance in {done} iterations; allow more", stacklevel=2)
    return solution(status or "limit", u)


def prepare(
    name: str,
    *,
    f: Any = None,
    g: Any = None,
    h: Any = None,
    K: Any = None,
    x0: Any = None,
    u0: Any = None,
    seed: int = 0,
    **given: Any,
) -> tuple[Setting, Run]:
    """Checks the arguments of `solve`, and sets its method up."""
    method = method_named(name)
    options = chosen_options(name, given, _ARGUMENTS)
    gradient_rng, dual_rng = np.random.default_rng(whole("seed", seed, least=0)).spawn(2)
    problem = SplittingProblem(f, g, h, K, x0, options.get("K_norm"))
    may_mean_g_of_Kx = ONE_PROX in method.limits and K is not None and g is not None and not problem.has_h
    fit(name, problem)
    gradient = gradient_estimator(problem, options, gradient_rng)
    setting = Setting(problem, gradient, options, u0, dual_rng, method.is_random)
    run = method.start(setting)
    run.parameters.update(gradient.parameters)
    if not problem.K.is_identity:
        run.parameters["K_norm"] = problem.K.squared_norm.upper**0.5
    if may_mean_g_of_Kx:
        run.unmet_conditions.append("K applies to h alone, so g(x) is minimised; pass the term as h if you mean g(Kx)")
    # The probes of the set-up are not the method's cost.
    problem.calls.update(dict.fromkeys(CALLS, 0))
    return setting, run


def _read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
