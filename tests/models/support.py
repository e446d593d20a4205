from proxfed.events import Checkpointed
from tests.support import train, trained


def assert_repeats_and_resumes(keys, clients, rounds=6):
    """On other workers and with other evaluations. Returns the whole run."""
    keys, events = keys | {"stop": {"rounds": rounds}}, []
    whole = train(keys | {"runtime": {"checkpoint_seconds": 0}}, clients, events=events)
    checkpoints = {event.round: event.content for event in events if isinstance(event, Checkpointed)}
    others = keys | {"runtime": {"workers": 3}, "monitor": {"every": 0}}
    assert trained(train(others, clients)) == trained(whole)
    assert trained(train(others, clients, checkpoints=(checkpoints[rounds // 2],))) == trained(whole)
    return whole
