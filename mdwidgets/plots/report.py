"""One self-contained HTML page of findings, figures, settings, versions and citations."""

import base64
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np

from mdwidgets._version import __version__
from mdwidgets.analysis.result import Result
from mdwidgets.plots import html
from mdwidgets.plots.spec import Note, Panels, Plot, TablePanel, parts
from mdwidgets.plots.static import render
from mdwidgets.runtime.progress import Progress, ProgressCallback

_STYLE = """
body { max-width: 60em; margin: 2em auto; padding: 0 1em; font: 15px/1.45 system-ui, sans-serif; }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; }
img { max-width: 100%; max-height: 26em; }
figure { margin: 1em 0; break-inside: avoid; }
table { border-collapse: collapse; font-size: 13px; margin: 0.6em 0; }
td, th { padding: 2px 10px; border-bottom: 1px solid #ddd; text-align: left; }
td { overflow-wrap: anywhere; }
pre { padding: 0.7em; background: #f4f4f4; white-space: pre-wrap; overflow-wrap: anywhere; }
.warning { padding: 3px 10px; border-left: 3px solid #e69f00; background: #fdf5e5; }
.mdw-chosen { background: #dbebf5; }
"""
_LIBRARIES = ("mdtraj", "numpy", "scipy", "numba", "matplotlib")


@dataclass(frozen=True)
class Section:
    """One question with its result, the panels to draw and the script that reproduces it."""

    question: str
    result: Result
    panels: Panels
    code: str
    remark: str = ""


def report_html(
    title: str,
    facts: Mapping[str, str],
    sections: Sequence[Section],
    progress: ProgressCallback | None = None,
) -> str:
    """The page. It has no scripts and asks for nothing from the network."""
    report, share = Progress(progress, label="Drawing the report"), 1 / max(1, len(sections))
    findings = "".join(
        f"<dt><b>{escape(s.question)}</b></dt><dd>{escape(s.result.finding)}</dd>" for s in sections
    )
    bodies = [_section(s, report.span(k * share, (k + 1) * share)) for k, s in enumerate(sections)]
    versions = {"mdwidgets": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    citations = dict.fromkeys(section.result.citation for section in sections)
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><style>{_STYLE}</style>'
        f"</head><body><h1>{escape(title)}</h1>{_pairs({**facts, 'Written': date.today()})}"
        f"<h2>Findings</h2><dl>{findings}</dl>{''.join(bodies)}"
        f"<h2>Versions</h2>{_pairs(versions)}<h2>Citations</h2><ul>"
        + "".join(f"<li>{escape(citation)}</li>" for citation in citations)
        + "</ul></body></html>\n"
    )


def _section(section: Section, report: Progress) -> str:
    result = section.result
    page = [f"<h2>{escape(section.question)}</h2><p>{escape(result.finding)}</p>"]
    page += [f"<p>{escape(section.remark)}</p>"] if section.remark else []
    page += [f'<p class="warning">{escape(message)}</p>' for message in result.warnings]
    for done, (title, describe) in enumerate(section.panels.items()):
        report(done / len(section.panels))
        shown = parts(describe(result))
        page.append(f"<figure><figcaption><b>{escape(title)}</b></figcaption>")
        if plots := [part for part in shown if isinstance(part, Plot)]:
            picture = base64.b64encode(render(plots, "png", dpi=130)).decode()
            page.append(f'<img alt="{escape(title)}" src="data:image/png;base64,{picture}">')
        page += [html.table(part) for part in shown if isinstance(part, TablePanel)]
        page += [f"<p>{escape(part.text)}</p>" for part in shown if isinstance(part, Note)]
        page.append("</figure>")
    page.append(f"<h3>Settings</h3>{_pairs(result.settings)}<pre>{escape(section.code)}</pre>")
    return "".join(page)


def _pairs(values: Mapping[str, Any]) -> str:
    def words(value: Any) -> str:
        return f"{value.size:,} values" if isinstance(value, np.ndarray) else str(value)

    rows = (f"<tr><th>{escape(k)}</th><td>{escape(words(v))}</td></tr>" for k, v in values.items())
    return f"<table>{''.join(rows)}</table>"
