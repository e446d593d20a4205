"""What the requests after the first show of a study, to be held against what the server has announced."""

from collections.abc import Sequence
from typing import Any

from proxfed.data.schema.labels import Label, unseen
from proxfed.protocol import messages as m


def facts_in(request: m.Request) -> dict[str, Any]:
    """Under the keys of an announcement."""
    match request:
        case m.Agree():
            task = request.schema.task
            facts = {"positive": [*task.positive], "other_loss": task.other_loss}
            # Inference without text columns leaves no trace here.
            inference = {"inference": True} if request.schema.references else {}
            return facts | {"site_effects": bool(request.schema.sites)} | inference
        case m.Build():
            return {"network": request.network}
        case m.Start():
            return {"method": request.algorithm, "compressor": request.compressor}
    return {}


def bears_out(key: str, found: Any, promised: Any) -> bool:
    if not (found and promised):
        return not (found or promised)
    if key == "positive":
        return _are_the_labels(found, promised)
    return bool(found == promised) or (key == "method" and promised == "auto")


def _are_the_labels(labels: Sequence[Label], written: Sequence[Any]) -> bool:
    """`written` is as a config has them. Among numeric labels, a word there means no label."""
    lacking = unseen(written, labels)
    if any(isinstance(labels[0], str) or _is_number(value) for value in lacking):
        return False
    return all(len(unseen(written, [label])) < len(written) for label in labels)


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except ValueError:
        return False
    return True
