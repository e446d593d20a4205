import random

import numpy as np
import pytest
import torch

import proxfed
from proxfed.events import Checkpointed
from tests.models.torch import case_nets
from tests.support import make_clients, model_of, train

CLIENTS = make_clients([21, 12], classes=3)


def keys(net, rounds=1, model=None, **sections):
    model = {"torch": f"{case_nets.__file__}:{net}"} | (model or {})
    return {"model": model, "stop": {"rounds": rounds}, "runtime": {"backend": "inprocess"}} | sections


@pytest.mark.filterwarnings("ignore:None of the inputs")
def test_a_reentrant_checkpoint_trains_like_any_layer():
    ours, theirs = (proxfed.run(keys(net), clients=CLIENTS).x for net in ("Checkpointed", "not_reentrant"))
    assert np.array_equal(ours, theirs)
