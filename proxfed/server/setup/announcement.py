"""What the first request tells the clients about the later ones, so that a site can consent before it answers."""

from typing import Any

from proxfed.config.schema import Config
from proxfed.user_code import short


def announcement(config: Config) -> dict[str, Any]:
    """Keys that are not set are left out, so a key that is added later changes no earlier study's digest."""
    data, model, privacy = config.data, config.model, config.privacy
    facts: dict[str, Any] = {
        "method": short(config.algorithm.name),
        "compressor": short(config.wire.compressor or ""),
        "other_loss": model.other_loss,
        "network": short(model.torch or ""),
        "batch_size": config.algorithm.batch_size,
        "positive": data.positive,
        "ranges": data.ranges,
        "site_effects": model.site_effects,
        "inference": model.inference,
    }
    if privacy.secure:
        facts |= {"secure": True, "colluders": privacy.colluders}
    if privacy.epsilon is not None:
        facts |= {"epsilon": privacy.epsilon, "delta": privacy.delta, "unit": privacy.unit}
    return {key: value for key, value in facts.items() if value}
