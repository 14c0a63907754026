import pytest

from codegen.functions import ladder


@pytest.fixture
def series_only(monkeypatch):
    """The mesh in decimals may not step in, so a value shows that the series found it."""
    monkeypatch.setattr(ladder, "MAX_RESOLVED", 0)
