"""model.inference: brings the method's model to the exact estimate, and makes the table of coefficients."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from proxfed.arrays import Floats
from proxfed.config.schema import Config
from proxfed.errors import listing
from proxfed.models.inference import findings, table
from proxfed.models.inference.design import OrthogonalDesign
from proxfed.models.inference.maximum import maximise, start_at
from proxfed.models.inference.table import Inference
from proxfed.server.evaluation.likelihood import PooledLikelihood, Unanswered
from proxfed.server.evaluation.stopping import Ending
from proxfed.server.setup.steps import Setup
from proxfed.server.worker_pool import WorkerPool

# Without a penalty, a method of gradients may need thousands of rounds for what Newton's steps then do in a few.
_HANDOVER_ROUNDS = 300


class Conclusion(NamedTuple):
    ending: Ending
    inference: Inference
    # In place of the method's model.
    model: Floats | None = None


def handover(config: Config, rounds: int) -> Ending | None:
    """Ends the rounds early where `conclude` can finish their work. It has the last word on whether that converged."""
    if rounds < _HANDOVER_ROUNDS or not config.model.inference:
        return None
    if _penalties(config) or not config.stop.has_the_default_target:
        return None
    return Ending("converged", f"Newton's steps took over after {rounds:,} rounds, and reached the maximum")


def conclude(config: Config, setup: Setup, workers: WorkerPool, ending: Ending, x: Floats) -> Conclusion:
    """`x` is the model with which the rounds have come to this ending."""
    assert setup.layout.schema
    loss = setup.layout.schema.task.loss
    blank = Inference(converged=False, penalised=bool(_penalties(config)), ratio=table.ratio_name(loss))
    try:
        design = OrthogonalDesign(setup.layout, PooledLikelihood(setup, workers, config.runtime.round_timeout))
        return _tabulate(config, setup, design, blank, ending, x)
    except Unanswered as silent:
        reason = f"no sums came from {silent}, so there is no table; resume the run when all can answer"
        return Conclusion(Ending("limit", reason), replace(blank, notes=(reason,)))


def _tabulate(
    config: Config, setup: Setup, design: OrthogonalDesign, blank: Inference, ending: Ending, x: Floats
) -> Conclusion:
    assert setup.layout.schema
    loss, names = setup.layout.schema.task.loss, design.names()
    point = start_at(design, x, loss == "least_squares", with_products=True)
    is_complete = ending.status == "converged" and not setup.departed
    is_refined = is_complete and not blank.penalised
    # Even where the method's model stands, the way on from it shows whether the rows are separated.
    maximum = maximise(point, exactly=is_refined)
    separation = findings.separation(maximum, loss) if maximum else None
    notes = list(findings.aliases(design, loss))
    if separation:
        remedy = " without a penalty" if blank.penalised else f"; {findings.SEPARATION_REMEDY}"
        notes.insert(0, separation.cause + remedy)
    if setup.departed:
        ending = Ending("limit", f"the run lost {listing(map(repr, setup.departed))}")
        notes.insert(0, _not_final(ending, "run it again with all sites, or remove the lost ones from data.sites"))
    elif not is_complete:
        notes.insert(0, _not_final(ending, "resume it with a higher limit, or set algorithm.name: newton"))
    elif is_refined and maximum is None:
        ending, is_complete = Ending("limit", "Newton's steps found no maximum of the likelihood"), False
        notes.insert(0, _not_final(ending, "look for extreme values, or for columns that foretell the label"))
    elif is_refined and maximum:
        point, x = maximum, design.model(maximum.z)
        ending = Ending("limit", separation.cause) if separation else ending
    if point.fits_exactly:
        notes.append("the model fits the labels exactly, so there are no errors; use more rows, or fewer columns")

    aliased = [term for term in range(len(names)) if not design.is_kept[term % len(design.columns)]]
    separated = separation.terms if separation else []
    void = {*aliased, *separated}
    rows = table.coefficients(point, design.coefficients(x), bool(blank.ratio), void) if is_complete else []
    if not is_complete:
        rows = list(map(table.Coefficient, names, design.coefficients(x).tolist()))
    if not blank.penalised:
        rows = [table.Coefficient(row.term) if term in void else row for term, row in enumerate(rows)]
    log_likelihood, aic = table.fit(point) if is_complete else (None, None)
    inference = replace(
        blank,
        converged=ending.status == "converged",
        rows=design.rows,
        log_likelihood=log_likelihood,
        aic=aic,
        aliased=tuple(names[term] for term in aliased),
        separated=tuple(names[term] for term in separated),
        notes=(*notes, *_caveats(config)),
        coefficients=tuple(rows),
    )
    return Conclusion(ending, inference, x if is_complete and is_refined else None)


def _not_final(ending: Ending, remedy: str) -> str:
    return f"these are not the final estimates, and they have no errors: {ending.reason}; {remedy}"


def _penalties(config: Config) -> list[str]:
    return [f"model.{key}" for key in ("l2", "l1", "bounds") if getattr(config.model, key)]


def _caveats(config: Config) -> Iterator[str]:
    if penalties := _penalties(config):
        yield (
            f"the estimates are penalised by {' and '.join(penalties)}, so the errors, intervals, p-values and AIC do "
            "not hold; remove the penalty for a table to publish"
        )
    if config.data.missing == "mean":
        yield "the errors take any cell that data.missing has filled with a mean for a measured one"
