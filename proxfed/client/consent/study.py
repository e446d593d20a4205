"""The study that a server asks a site for: its digest, its description, and how it differs from another."""

import json
import re
from dataclasses import asdict, dataclass
from typing import Any, Self

from proxfed.aggregation.secure.keys import digest
from proxfed.data.table import ReadOptions
from proxfed.protocol import messages as m

_UNKNOWN = "not announced, since the server's proxfed is older"
_PRIVACY_KEYS = ("secure", "colluders", "epsilon", "delta", "unit")
# With these reading options, the server decides which line of a file is taken for its header.
_HEADER_KEYS = ("header", "skip_rows", "comments")


@dataclass(frozen=True)
class AskedStudy:
    """Both parts are as JSON has them, without what is not set. They are the same for every site of a run."""

    # What the first request itself makes the site do, so this needs no trust.
    asked: dict[str, Any]
    # What the server says of its later requests, which the site then checks. Empty from an older server.
    announced: dict[str, Any]

    @classmethod
    def of(cls, request: m.Describe | m.OpenTask) -> Self:
        asked: dict[str, Any]
        if isinstance(request, m.OpenTask):
            asked = {"task": request.task, "options": request.options}
        else:
            usual = asdict(ReadOptions())
            asked = {key: value for key, value in asdict(request.options).items() if value != usual[key]}
            asked["loss"] = request.loss
            if request.test_fraction:
                # The seed chooses the rows, and sums over two choices could be subtracted.
                asked |= {"test": request.test_fraction, "seed": request.seed}
        if request.plugins:
            asked["plugins"] = sorted(request.plugins)
        return cls(*json.loads(json.dumps([asked, request.announcement])))

    @property
    def digest(self) -> str:
        return digest("proxfed study 1", json.dumps([self.asked, self.announced], sort_keys=True)).hex()

    @property
    def is_secure(self) -> bool:
        return bool(self.announced.get("secure"))

    @property
    def is_private(self) -> bool:
        """Whether it has differential privacy."""
        return self.is_secure and "epsilon" in self.announced

    @property
    def header_risk(self) -> str:
        """Empty if there is none. The names of the columns leave a site as they are, without mask or noise."""
        keys = " and ".join(f"data.{key}" for key in _HEADER_KEYS if key in self.asked)
        return keys and f"with {keys} the server could have a row of the file sent as the names of its columns"

    def changes_since(self, earlier: "AskedStudy") -> list[str]:
        """A server that was upgraded announces more, which is no change."""
        parts = [(earlier.asked, self.asked), *([(earlier.announced, self.announced)] if earlier.announced else [])]
        return [
            f"{shown(key)} was {shown(before.get(key))}, and is {shown(now.get(key))} now"
            for before, now in parts
            for key in before | now
            if before.get(key) != now.get(key)
        ]

    def text(self) -> str:
        """Every fact that the digest covers, in full."""
        asked, announced = dict(self.asked), dict(self.announced)
        lines = {"task": shown(asked.pop("task"))} if "task" in asked else _table_lines(asked)
        lines["method"] = shown(announced.pop("method", None)) if announced else _UNKNOWN
        lines["privacy"] = self._privacy()
        others = [*asked.items(), *(item for item in announced.items() if item[0] not in _PRIVACY_KEYS)]
        lines["settings"] = "; ".join(f"{shown(key)}: {shown(value)}" for key, value in others) or "none"
        rows = (f"  {title:<9}{line}" for title, line in (lines | {"digest": self.digest}).items())
        return "\n".join(["the server asks for this study:", *rows])

    def _privacy(self) -> str:
        if not self.is_secure:
            return "none: the server sees this site's own sums and updates"
        colluders, epsilon, delta, unit = (shown(self.announced.get(key)) for key in _PRIVACY_KEYS[1:])
        noise = f"differential privacy by {unit}, with epsilon {epsilon} and delta {delta}"
        return f"secure sums (colluders: {colluders}); {noise if self.is_private else 'no differential privacy'}"


def _table_lines(asked: dict[str, Any]) -> dict[str, str]:
    """Takes out of `asked` what it describes."""
    label = asked.pop("label", None)
    named = "the file's last column, or its own label" if label is None else shown(label)
    columns = shown(asked.pop("use")) if "use" in asked else "all"
    return {
        "label": f"column {label} (from 0)" if isinstance(label, int) else named,
        "columns": f"{columns}, but not {shown(asked.pop('drop'))}" if "drop" in asked else columns,
    }


def shown(value: Any, is_inner: bool = False) -> str:
    """The server's text is quoted unless it is one plain word, so it cannot pass for a line of ours."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{shown(key)}: {shown(each, True)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(shown(each, True) for each in value)
        return f"[{items}]" if is_inner else items or "not set"
    if isinstance(value, str):
        return value if re.fullmatch(r"[\w.:-]+", value) and value != "all" else repr(value)
    return "not set" if value is None else f"{value:.15g}" if isinstance(value, float) else json.dumps(value)
