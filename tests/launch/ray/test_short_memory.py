"""What Ray does when memory is short, and how that is told."""

import pytest
from ray import exceptions

from proxfed.launch.ray import settings
from proxfed.launch.ray.causes import cause_of, details_of

OFF = {"RAY_memory_monitor_refresh_ms": "0", "RAY_worker_oom_score_adjustment": "0"}


@pytest.mark.parametrize(
    "environment", [settings.private_environment, settings.node_environment, settings.scheduled_node_environment]
)
@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ({"RAY_ADDRESS": "elsewhere"}, OFF),
        ({"RAY_memory_usage_threshold": "0.9"},) * 2,
        ({"RAY_memory_monitor_refresh_ms": "100", "RAY_min_memory_free_bytes": "1"},) * 2,
        ({"RAY_worker_oom_score_adjustment": "500"}, OFF | {"RAY_worker_oom_score_adjustment": "500"}),
    ],
)
def test_the_monitor_is_off_unless_the_user_sets_it_up(environment, given, kept, tmp_path, monkeypatch):
    for key, value in given.items():
        monkeypatch.setenv(key, value)
    assert {key: value for key, value in environment(tmp_path).items() if key in OFF | given} == kept


def test_the_monitors_message_is_passed_on_whole_and_names_the_host():
    message = "\n".join(
        ["1 worker(s) were killed.", "Top 10 memory users: " + "x" * 500, "Set RAY_memory_usage_threshold"]
    )
    error = exceptions.OutOfMemoryError(message)
    assert cause_of(error, "ws2") == "Ray's memory monitor killed it, because host ws2 is low on memory"
    assert details_of(error).endswith(message)


def test_an_actors_own_lack_of_memory_is_named():
    error = exceptions.RayTaskError("work", "a traceback", MemoryError())
    assert cause_of(error, None) == "it ran out of memory on this machine"
