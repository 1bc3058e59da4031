from types import SimpleNamespace

import pytest
from servers import serving

from stressbench.datasets.download import client


@pytest.fixture
def waits(monkeypatch):
    """The seconds of each pause of a download. They pass at once, and no other time does."""
    taken = []
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=lambda: sum(taken)))
    monkeypatch.setattr(client.Client, "_sleep", staticmethod(taken.append))
    return taken


@pytest.fixture
def short_timeout(monkeypatch):
    """For tests of a stall alone: on a busy machine it makes a sound request repeat."""
    monkeypatch.setattr(client, "TIMEOUT", 0.5)


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with serving(tmp_path / "served") as running:
        yield running
