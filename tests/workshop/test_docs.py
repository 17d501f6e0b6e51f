import re
from pathlib import Path

import pytest

import mdwidgets as mdw

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_names_every_export():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in (*mdw.__all__, *mdw.examples.__all__):
        assert f"`{name}" in text
    assert all(getattr(mdw, name) for name in mdw.__all__)
