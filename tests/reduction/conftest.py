import pytest


@pytest.fixture
def small_maps(monkeypatch):
    """For tests that need the checks, but not PCA or NMDS, which have their own."""
    monkeypatch.setattr("mdwidgets.analysis.reduction.fidelity.NMDS_FRAMES", 12)
    monkeypatch.setattr("mdwidgets.analysis.reduction.fidelity.PCA_FRAMES", 50)
