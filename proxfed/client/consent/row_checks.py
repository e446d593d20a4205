"""Holds a site's table against its operator's limits, before anything about it leaves."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from proxfed.client.consent import small_counts
from proxfed.client.consent.study import AskedStudy, shown
from proxfed.client.consent.terms import Terms
from proxfed.data.doubts import doubt_warnings
from proxfed.data.schema.categories import clean
from proxfed.data.schema.description import Description
from proxfed.data.schema.labels import MOST_AUTO_CLASSES
from proxfed.data.table import ReadOptions, Table
from proxfed.decoding import quoted
from proxfed.errors import InputError, listing
from proxfed.protocol import messages as m

# Up to this many values are taken for classes or categories, however few rows there are.
_FEW_VALUES = 10
_MOST_COLUMNS_SHOWN = 200


class RowChecks:
    def __init__(self, data: Path, least_rows: int, terms: Terms, tell: Callable[[str], None]) -> None:
        self._data, self._least_rows, self._terms, self._tell = data, least_rows, terms, tell
        # A run is set up again after every crash, and each thing is said once.
        self._told: set[str] = set()
        self._rows, self._may_refuse = 0, True

    def begin_run(self) -> None:
        self._told.clear()

    def check_table(self, table: Table, request: m.Describe) -> None:
        study, policy = AskedStudy.of(request), self._terms.policy
        # Whether a site refuses is an answer about its rows, without noise, to any question that a server makes up.
        self._rows, self._may_refuse = len(table), not study.is_private or self._terms.study is not None
        features = listing(map(shown, table.names), _MOST_COLUMNS_SHOWN) if table.names else "its unnamed columns"
        label = table.label_column or "its own"
        self._tell_once("columns", f"in {self._data} the label is {label}, and the features are {features}")
        for warning in doubt_warnings(table.remarks.doubts if table.remarks else (), request.loss):
            self._tell_once(warning, f"warning: {warning}")
        self._check_columns(table, request.options)
        if len(table) < self._least_rows:
            problem = f"{self._data} has {len(table)} rows to train on"
            if self._may_refuse:
                remedy = f"to join all the same, pass --min-rows {len(table)}"
                raise InputError(f"{problem}, and the updates of so few reveal them; {remedy}")
            self._tell_once("rows", f"warning: {problem}; under differential privacy --min-rows needs --study")
        self._judge(small_counts.shortfalls(table, request.loss, study.announced.get("positive", ()), policy))
        self.check_parameters(small_counts.least_parameters(table), may_warn=self._terms.only_show)

    def check_parameters(self, parameters: int, may_warn: bool = True) -> None:
        policy = self._terms.policy
        if may_warn or policy.min_rows_per_parameter:
            self._judge(small_counts.too_many_parameters(self._rows, parameters, policy))

    def without_identifiers(self, description: Description, loss: str) -> Description:
        """Refuses values that tell rows apart."""
        most_values = max(_FEW_VALUES, description.rows / 2)
        if loss == "auto" and not description.text_labels:
            # So many may be a network's classes, or its regression's raw data. Its last layer can tell without them.
            is_raw = len(description.labels or ()) > max(most_values, MOST_AUTO_CLASSES)
            description = replace(description, labels=None) if is_raw else description
        if len(description.labels or ()) > most_values:
            raise InputError(
                f"most rows of {self._data} have a value of their own in the label {description.label_column}, like an "
                "id, so the values stay here; have the server name another data.label, or set model.loss: least_squares"
            )
        for column, values in description.categories.items():
            if len(values) > most_values:
                name = (
                    repr(description.names[column]) if description.names else f"{column} (from 0, among the features)"
                )
                raise InputError(
                    f"most rows of {self._data} have a value of their own in the column {name}, like an id, so the "
                    "values stay here; have the server add it to data.drop"
                )
        return description

    def _check_columns(self, table: Table, options: ReadOptions) -> None:
        if (columns := self._terms.policy.columns) is None:
            return
        if table.names is None:
            raise InputError(f"--policy: it lists columns, and those of {self._data} have no names; add a header")
        if options.columns and self._terms.study is None:
            raise InputError(
                "--policy: the server names the columns itself, so it could give any column an allowed name; "
                "check its names against the file, and pin the study with --study"
            )
        allowed = {quoted(clean(name)).casefold() for name in columns}
        others = [*options.row_columns().values(), *([] if options.by is None else [str(options.by)])]
        used = [*(quoted(clean(name)) for name in (*table.names, *others)), table.label_column]
        if forbidden := [name for name in used if name.casefold() not in allowed]:
            remedy = "have the server leave them out with data.use or data.drop, or allow them"
            raise InputError(f"--policy: the study uses {listing(forbidden)}, which `columns` does not list; {remedy}")

    def _judge(self, found: Iterable[small_counts.Shortfall]) -> None:
        for rule, problem in found:
            if self._may_refuse and getattr(self._terms.policy, rule):
                raise InputError(f"--policy: in {self._data}, {problem}; have the study changed, or lower {rule}")
            risk = "so what leaves may describe single people"
            self._tell_once(rule, f"warning: {problem}, {risk}; to refuse that, set {rule} in a --policy file")

    def _tell_once(self, topic: str, message: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            self._tell(message)
