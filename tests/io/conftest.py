import pytest

from tests.io.making import peptide, save


@pytest.fixture(scope="session")
def plain():
    """38 frames as an ``mdtraj.Trajectory``. Copy it before changing it."""
    return peptide()


@pytest.fixture(scope="session")
def top(plain, tmp_path_factory):
    return save(plain[0], tmp_path_factory.mktemp("top") / "peptide.pdb")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty disk cache, and the folder of its entries."""
    monkeypatch.setenv("MDWIDGETS_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("MDWIDGETS_CACHE_SIZE", raising=False)
    return tmp_path / "cache" / "frames"
