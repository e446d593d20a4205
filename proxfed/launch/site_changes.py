"""A run that resumes with other names in `data.sites`.

A site keeps its position for as long as the run lasts, since its draws, its shards and its account go by it. So
newcomers come last, wherever the config lists them, and a site that is left out counts as departed.
"""

from collections.abc import Sequence

from proxfed.checkpoint.format import Checkpoint
from proxfed.config.schema import Config
from proxfed.errors import InputError


def clients_in_order(config: Config, listed: Sequence[str], checkpoint: Checkpoint | None) -> tuple[str, ...]:
    """Raises InputError if the run cannot take the change."""
    if not (checkpoint and checkpoint.agreement.sites):
        return tuple(listed)
    known = checkpoint.agreement.sites
    if set(listed) != set(checkpoint.listed_sites):
        members = {name for position, name in enumerate(known) if position not in checkpoint.departed}
        _refuse_change(config, keeps_a_site=not members.isdisjoint(listed))
    return (*known, *(name for name in listed if name not in known))


def _refuse_change(config: Config, keeps_a_site: bool) -> None:
    if not keeps_a_site:
        cause = "none of the run's sites is left"
    elif config.privacy.epsilon is not None:
        cause = "with privacy.epsilon the noise and the budget are planned for the sites that a run begins with"
    elif isinstance(config.participation.probability, list):
        cause = "participation.probability has a number for each of the sites that the run began with"
    else:
        return
    raise InputError(f"data.sites: {cause}; list the earlier sites again, or start a new run")
