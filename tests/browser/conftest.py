from pathlib import Path

import pytest

from tests.browser.harness import Lab, Server, chromium


def pytest_collection_modifyitems(items):
    for item in items:
        if Path(__file__).parent in item.path.parents:
            item.add_marker(pytest.mark.browser)


@pytest.fixture(scope="session")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    running = Server(tmp_path_factory.mktemp("lab"))
    yield running
    running.stop()


@pytest.fixture
def lab(browser, server):
    page = Lab(browser, server)
    yield page
    page.close()
    assert not page.outside, "requests tried to leave the machine"
