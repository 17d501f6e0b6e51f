import pytest


@pytest.fixture
def small_maps(monkeypatch):
    """Less work on PCA, NMDS and the TM-score's shortlist, which have tests of their own."""
    monkeypatch.setattr("mdwidgets.analysis.reduction.nearest.TM_MICROSECONDS", 5000)
    monkeypatch.setattr("mdwidgets.analysis.reduction.fidelity.NMDS_FRAMES", 12)
    monkeypatch.setattr("mdwidgets.analysis.reduction.fidelity.PCA_FRAMES", 50)
