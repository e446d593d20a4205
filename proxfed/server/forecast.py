"""The traffic of an average round, found without training."""

from dataclasses import asdict

import numpy as np

from proxfed.algorithms.base import Round
from proxfed.protocol.codec import pack
from proxfed.protocol.ledger import Ledger
from proxfed.sampling.keyed import Draws
from proxfed.server.setup import Setup

_MOST_ROUNDS = 200
_MOST_VALUES = 20_000_000


def traffic_per_round(setup: Setup, seed: int) -> dict[str, float]:
    """Plays the run's own first rounds through the ledger, with replies of zeros: no size depends on a value."""
    problem, ledger = setup.problem, Ledger()
    half = setup.method.server(problem, setup.parameters)
    rounds = int(np.clip(_MOST_VALUES // (problem.n * problem.d), 2, _MOST_ROUNDS))
    for number in range(1, rounds + 1):
        round = Round.drawn(Draws(seed, number), problem)
        if opening := half.open(round):
            ledger.book_downlink(pack(opening.vector), opening.recipients.tolist())
        zeros = [np.zeros(length) for length in np.broadcast_to(half.reply_lengths(round), len(round.present))]
        ledger.book_uplink([pack(reply) for reply in zeros])
        if (answer := half.close(round, zeros)) is not None:
            ledger.book_downlink(pack(answer), round.present.tolist())
    return {name: total / rounds for name, total in asdict(ledger.totals).items()}
