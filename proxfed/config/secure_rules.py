"""What a config may not ask of secure sums, apart from its method and its wire."""

from operator import attrgetter

from proxfed.config.schema import Config
from proxfed.errors import InputError

# Each lets a round go on without somebody.
_ABSENCES = (
    "participation.size",
    "participation.probability",
    "faults.dropout",
    "runtime.round_timeout",
    "runtime.drop_after",
)


def check_secure_rules(config: Config) -> None:
    privacy = config.privacy
    if not privacy.secure:
        if privacy.group_size or privacy.colluders != 1:
            key = "group_size" if privacy.group_size else "colluders"
            raise InputError(f"privacy.{key} is for secure sums; set privacy.secure: true, or remove it")
        return
    if config.model.site_effects:
        raise InputError(
            "model.site_effects: a site's term shows its own sums, which privacy.secure hides; remove one of them"
        )
    for column, levels in (config.data.categories or {}).items():
        if not levels:
            raise InputError(
                f"data.categories: with privacy.secure the sites tell no values, so list the levels of {column!r}"
            )


def check_secure_plan(config: Config, groups: int, asked_loss: str) -> None:
    """The rules that need the roster, or a plug-in's loss."""
    has_labels = not (config.data.synthetic or config.model.task)
    if has_labels and asked_loss in ("auto", "logistic") and not config.data.classes:
        regression = "; for a regression, set model.loss: least_squares" * (asked_loss == "auto")
        raise InputError(f"data.classes: with privacy.secure the sites tell no labels, so list them{regression}")
    for key in _ABSENCES if groups == 1 else ():
        if attrgetter(key)(config):
            raise InputError(
                f"{key}: with privacy.secure a group is summed whole or not at all, and this run has only one; remove "
                "the key, or make several groups with privacy.group_size"
            )
