import pytest


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """A run's own plot takes longer than these runs do."""
    monkeypatch.setattr("proxfed.report.run.plot.convergence_png", lambda *_: b"")
