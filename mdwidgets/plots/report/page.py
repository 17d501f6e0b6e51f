"""One self-contained HTML page of findings, figures, settings, versions and citations."""

import platform
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from html import escape
from importlib.metadata import version
from itertools import count
from typing import Any

import numpy as np

from mdwidgets._version import __version__
from mdwidgets.analysis.result import Result
from mdwidgets.plots import html
from mdwidgets.plots.catalogue import captions, offered
from mdwidgets.plots.report.checklist import MET, SOURCE, checklist
from mdwidgets.plots.report.paragraph import methods_paragraph
from mdwidgets.plots.spec import Content, Note, Panels, TablePanel, parts
from mdwidgets.plots.static import picture_of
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
figcaption { font-size: 14px; }
summary { cursor: pointer; color: #1a6fa8; }
dd { margin-bottom: 0.6em; }
.checklist { font-size: 14px; }
.checklist td { padding: 5px 10px; vertical-align: top; overflow-wrap: normal; }
.verdict { white-space: nowrap; font-weight: bold; color: #9a5b00; }
.met { color: #00694d; }
.not-met { color: #b33900; }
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

    @property
    def results(self) -> list[Any]:
        """The result, and then any states that were made from it. The last answers the question."""
        return [
            each
            for each in (self.result, getattr(self.result, "states", None))
            if isinstance(each, Result)
        ]


def report_html(
    title: str,
    facts: Mapping[str, str],
    sections: Sequence[Section],
    progress: ProgressCallback | None = None,
) -> str:
    """The page. It has no scripts and asks for nothing from the network."""
    report, share = Progress(progress, label="Drawing the report"), 1 / max(1, len(sections))
    findings = "".join(
        f"<dt><b>{escape(s.question)}</b></dt>"
        f"<dd>{escape(s.results[-1].finding)} <i>{escape(s.remark)}</i></dd>"
        for s in sections
    )
    numbers = count(1)
    bodies = [
        _section(s, numbers, report.span(k * share, (k + 1) * share))
        for k, s in enumerate(sections)
    ]
    results = [result for section in sections for result in section.results]
    cut = facts.get("Equilibration cut", "")
    paragraph, references = methods_paragraph(results, cut)
    versions = {"mdwidgets": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<title>{escape(title)}</title><link rel="icon" href="data:,"><style>{_STYLE}</style>'
        f"</head><body><h1>{escape(title)}</h1>{_pairs({**facts, 'Written': date.today()})}"
        f"<h2>Findings</h2><dl>{findings}</dl>{_checklist(results, cut)}{''.join(bodies)}"
        "<h2>Methods</h2><p><i>A draft. Add how the simulations were set up and run.</i></p>"
        f"<p>{escape(paragraph)}</p><ol>"
        + "".join(f"<li>{escape(reference)}</li>" for reference in references)
        + f"</ol><h2>Versions</h2>{_pairs(versions)}</body></html>\n"
    )


def _checklist(results: Sequence[Result], cut: str) -> str:
    items = checklist({result.function: result for result in results}, cut)
    rows = "".join(
        f'<tr><td>{item.demand}</td><td class="verdict {item.verdict.lower().replace(" ", "-")}">'
        f"{item.verdict}</td><td>{escape(item.evidence)}</td></tr>"
        for item in items
    )
    met = sum(item.verdict == MET for item in items)
    return (
        f"<h2>Convergence checklist</h2><p>These results meet {met} of the {len(items)} items on "
        f'convergence.</p><table class="checklist">{rows}</table><p><small>After the {SOURCE}. '
        "They are judged on the quantities in this report: check those of your paper likewise, "
        "with mdw.estimate.</small></p>"
    )


def _section(section: Section, numbers: Iterator[int], report: Progress) -> str:
    result, explained = section.result, captions(section.result)
    page = [f"<h2>{escape(section.question)}</h2><p>{escape(section.results[-1].finding)}</p>"]
    page += [f"<p>{escape(section.remark)}</p>"] if section.remark else []
    warnings = dict.fromkeys(text for each in section.results for text in each.warnings)
    page += [f'<p class="warning">{escape(message)}</p>' for message in warnings]
    titles, others = offered(result, section.panels), []
    for done, title in enumerate(titles):
        report(done / len(titles))
        content = section.panels[title](result)
        if title in explained:
            head = f"<b>Figure {next(numbers)}. {escape(title)}.</b> {escape(explained[title])}"
            page.append(_figure(title, content, head, dpi=130))
        else:
            others.append(_figure(title, content, f"<b>{escape(title)}</b>", dpi=100))
    if others:
        page.append(f"<details><summary>Further figures</summary>{''.join(others)}</details>")
    page.append(
        f"<details><summary>Settings and script</summary>{_pairs(result.settings)}"
        f"<pre>{escape(section.code)}</pre></details>"
    )
    return "".join(page)


def _figure(title: str, content: Content, caption: str, dpi: int) -> str:
    shown, body = parts(content), []
    if picture := picture_of(content, dpi):
        body.append(html.image(picture, title))
    body += [html.table(part) for part in shown if isinstance(part, TablePanel)]
    body += [f"<p>{escape(part.text)}</p>" for part in shown if isinstance(part, Note)]
    return f"<figure>{''.join(body)}<figcaption>{caption}</figcaption></figure>"


def _pairs(values: Mapping[str, Any]) -> str:
    def words(value: Any) -> str:
        return f"{value.size:,} values" if isinstance(value, np.ndarray) else str(value)

    rows = (f"<tr><th>{escape(k)}</th><td>{escape(words(v))}</td></tr>" for k, v in values.items())
    return f"<table>{''.join(rows)}</table>"
