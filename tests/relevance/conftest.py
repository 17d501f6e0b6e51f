import pytest

import mdwidgets as mdw


@pytest.fixture(scope="package")
def example_states(chignolin):
    return mdw.metastable_states(chignolin, reference=mdw.examples.chignolin_native())
