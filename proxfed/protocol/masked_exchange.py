"""The server's end of an exchange under secure sums. Its total is that of the groups from which all have answered."""

from collections.abc import Callable, Sequence
from functools import cached_property

from proxfed.aggregation.reductions import Aggregation, Total
from proxfed.aggregation.secure.fields import has_masked_form
from proxfed.aggregation.secure.group_sum import GroupSum, masked_size
from proxfed.arrays import Ints
from proxfed.errors import RunError
from proxfed.protocol.exchange import Declined, Exchange, ExchangeResult
from proxfed.protocol.messages import LONGEST_TEXT, ProtocolError, Replies


def can_be_masked(aggregation: Aggregation) -> bool:
    return bool(aggregation.fields) and all(map(has_masked_form, aggregation.fields.values()))


class MaskedResult(ExchangeResult):
    def __init__(
        self,
        exchange: Exchange,
        number: int,
        groups: Sequence[Ints],
        group_of: Sequence[int],
        title: Callable[[list[int]], str],
    ) -> None:
        """`group_of` has each client's place among the `groups`."""
        self.exchange, self.number, self.separate_bytes = exchange, number, 0
        self._groups, self._group_of, self._title = groups, group_of, title
        self._sums: dict[int, GroupSum] = {}
        # By group, the members who have yet to answer.
        self._lacking: dict[int, int] = {}
        # The groups of each answer.
        self._answers: list[set[int]] = []

    def answer_bytes(self) -> int:
        aggregation = self.exchange.aggregation
        if aggregation.fields_of is None:
            return masked_size(aggregation.fields)
        asked = self.exchange.present
        places = range(len(self._groups)) if asked is None else {self._group_of[client] for client in asked.tolist()}
        return max((masked_size(aggregation.fields_of(int(self._groups[at][0]))) for at in places), default=0)

    def add(self, clients: list[int], replies: Replies, summed: bool) -> None:
        if replies.problem:
            self.exchange.on_declined(Declined(clients, replies.problem[:LONGEST_TEXT], replies.damaged))
            return
        senders: dict[int, int] = {}
        for group in map(self._group_of.__getitem__, clients):
            senders[group] = senders.get(group, 0) + 1
            if group not in self._sums:
                members = self._groups[group]
                self._sums[group] = GroupSum(self.exchange.aggregation.group_fields(int(members[0])), len(members))
                self._lacking[group] = len(members)
        if replies.masked is None or list(map(len, replies.masked)) != [self._sums[group].size for group in senders]:
            raise ProtocolError("its masked message does not have the fields that were due")
        for (group, count), message in zip(senders.items(), replies.masked, strict=True):
            self._sums[group].add_message(message)
            self._lacking[group] -= count
        self._answers.append(set(senders))

    @cached_property
    def total(self) -> Total:
        """The others of a silent client's group are never asked again: two sums that differ by it would show it."""
        whole = sorted(self._sums.keys() - self._absent())
        for group in whole:
            if self._sums[group].has_pads_left:
                raise RunError(
                    f"the masks of {self._title(self._groups[group].tolist())} do not cancel, so they were not all "
                    "shown the same run, or one of them is faulty; check that all use the same proxfed, and resume"
                )
        groups, sums = [self._groups[group] for group in whole], [self._sums.pop(group) for group in whole]
        return GroupSum.total(self.exchange.aggregation.fields, groups, sums)

    def _absent(self) -> set[int]:
        """A worker commits all its clients or none, so a group is absent too if it shares one with an absent group."""
        absent = {group for group, count in self._lacking.items() if count}
        while more := {group for groups in self._answers if groups & absent for group in groups} - absent:
            absent |= more
        return absent
