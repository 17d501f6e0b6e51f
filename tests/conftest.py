import os
from pathlib import Path

import pytest

import mdwidgets as mdw


@pytest.fixture(scope="session", autouse=True)
def private_disk_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MDWIDGETS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of reference data, which belongs to others and is not in the repository."""
    folder = os.environ.get("MDWIDGETS_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set MDWIDGETS_TEST_DATA to the reference data (see docs/architecture.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def chignolin():
    return mdw.examples.chignolin()


@pytest.fixture(scope="session")
def client():
    """A real cluster of two single-threaded worker processes on the loopback interface."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("MDWIDGETS_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Skipped, which MDWIDGETS_NO_SKIPS forbids: {report.longrepr[-1]}"
    return report


def pytest_collection_modifyitems(items):
    """The slow files go first, so that parallel workers finish together."""
    items.sort(key=lambda item: item.path.parent.name not in ("browser", "workshop"))
