"""The traffic of an average round, found without training."""

from dataclasses import asdict

import numpy as np

from proxfed.algorithms.base import Round
from proxfed.protocol.codec import vector_sizes
from proxfed.protocol.ledger import Ledger
from proxfed.sampling.keyed import Draws
from proxfed.server.exchange import Exchange
from proxfed.server.setup.steps import Setup

_MOST_ROUNDS = 200
_MOST_VALUES = 20_000_000


def traffic_per_round(setup: Setup, seed: int) -> dict[str, float]:
    """Plays the run's own first rounds through the ledger, with replies of zeros.

    No size depends on a value, except that with such replies Anderson acceleration has no weights to send.
    """
    problem, ledger = setup.problem, Ledger()
    ledger.enrol(list(range(problem.n)), problem.n)
    exchange = Exchange(setup, ledger)
    links = len(exchange.half.links(Round.drawn(Draws(seed, 1), problem)))
    rounds = int(np.clip(_MOST_VALUES // ((problem.n + links) * problem.d), 2, _MOST_ROUNDS))
    for number in range(1, rounds + 1):
        round = Round.drawn(Draws(seed, number), problem)
        for downlink in exchange.open(round):
            exchange.book_downlink(downlink)
        zeros = [np.zeros(length) for length in exchange.reply_lengths(round)]
        messages = exchange.wire.encode_replies(round, round.present.tolist(), zeros)
        exchange.book_uplink(round, vector_sizes(messages).tolist(), zeros)
        exchange.close(round, zeros)
    return {name: total / rounds for name, total in asdict(ledger.totals).items()}
