"""What the requests after the first show of a study, to be held against what the server has announced."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from proxfed.client.consent.study import AskedStudy
from proxfed.data.schema.agreement import Schema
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
            return {"network": request.network, "batch_size": request.batch_size}
        case m.Start():
            return {"method": request.algorithm, "compressor": request.compressor}
    return {}


def bears_out(key: str, found: Any, promised: Any) -> bool:
    if not (found and promised):
        return not (found or promised)
    if key == "positive":
        return _are_the_labels(found, promised)
    return bool(found == promised) or (key == "method" and promised == "auto")


def has_its_classes(study: AskedStudy, schema: Schema) -> bool:
    """Other classes would turn the model into a count of the rows that have a chosen label."""
    task, declared = schema.task, study.asked.get("classes")
    if study.asked.get("loss") in ("least_squares", "poisson", "cox"):
        return not task.classes
    # The positive labels are checked by themselves, and a network's last layer may add classes.
    if not declared or task.positive or study.announced.get("network"):
        return True
    return 0 < len(task.classes) <= len(declared) and bool(task.knows(np.array(declared)).all())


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
