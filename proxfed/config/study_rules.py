"""Checks of the keys of a study: its times, offsets, weights, classes and site effects."""

from proxfed.config.schema import Config
from proxfed.data.schema.declared import declared_classes
from proxfed.data.schema.labels import are_spelled
from proxfed.data.table import LAYOUT_KEYS, ROW_KEYS
from proxfed.errors import InputError


def check_study(config: Config) -> None:
    data, model = config.data, config.model
    keys = [f"data.{key}" for key in ROW_KEYS if getattr(data, key) is not None]
    keys += [f"model.{key}" for key in ("site_effects", "inference") if getattr(model, key)]
    if keys and (other := model.network_key or (data.synthetic and "data.synthetic")):
        raise InputError(f"{keys[0]} is for linear models of rows, and does not apply to {other}; remove it")
    if model.loss == "cox" and data.time is None:
        raise InputError("model.loss: cox needs each row's follow-up; name that column of a table in data.time")
    if model.loss != "cox" and data.time is not None:
        raise InputError("data.time is for `model.loss: cox`; set that, or remove data.time")
    if model.loss == "cox" and model.site_effects:
        raise InputError(
            "model.site_effects: cox gives each site a baseline hazard of its own, which absorbs them; remove the key"
        )
    if model.loss == "poisson" and data.positive:
        raise InputError("data.positive makes two classes, so model.loss cannot be poisson; remove one of them")
    if data.classes:
        if model.loss in ("least_squares", "poisson", "cox"):
            raise InputError(f"data.classes is for classifiers, and model.loss is {model.loss}; remove one of them")
        if len(set(classes := declared_classes(data.classes))) < len(classes):
            raise InputError("data.classes lists a label twice; keep one, or put a code such as '0117' in quotes")
        if data.positive and are_spelled(classes):
            raise InputError("data.positive ignores letter case, by which data.classes tells labels apart; remove one")


def is_a_study(config: Config) -> bool:
    """Whether it has a key that workers before revision 5 would pass over."""
    data, model = config.data, config.model
    given = (getattr(data, key) is not None for key in ("use", "categories", "classes", *ROW_KEYS, *LAYOUT_KEYS))
    return any(given) or model.site_effects or model.inference or model.loss == "poisson"
