"""Legends and tables as HTML. Everything that may be a user's text is escaped here."""

import base64
import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdwidgets.plots.colors import ColorScale
from mdwidgets.plots.spec import Content, Line, Plot, Points, Rule, TablePanel, parts

_GLYPHS = {"circle": "●○", "square": "■□", "diamond": "◆◇", "triangle-up": "▲△", "cross": "✚✚"}


def escape(text: object) -> str:
    """Text that stays text: no markup, and no mathematics between dollar signs."""
    plain = html.escape(str(text).encode("utf-8", "backslashreplace").decode())
    return plain.replace("$", "<span>$</span>")


def legend(plot: Plot) -> str:
    """A plot's title, the keys of its labelled marks, and its colour bar."""
    keys = [f"<b>{escape(plot.title)}</b>"] if plot.title else []
    for mark in plot.marks:
        if label := getattr(mark, "label", ""):
            color = getattr(mark, "color", "")
            if isinstance(mark, Line | Rule):
                glyph = f'<i class="mdw-line{" mdw-dashed" if mark.dashed else ""}"></i>'
            else:
                glyph = _GLYPHS[mark.marker][mark.hollow] if isinstance(mark, Points) else "■"
            opacity = max(getattr(mark, "opacity", 1.0), 0.45)
            keys.append(key(color if isinstance(color, str) else color[0], label, glyph, opacity))
    if scale := plot.color_scale():
        keys.append(color_bar(scale))
    return "".join(keys)


def key(color: str, label: str, glyph: str = "●", opacity: float = 1.0) -> str:
    """One entry of a legend."""
    paint = f"color:{html.escape(color)};opacity:{opacity}"
    return f'<span class="mdw-key"><span style="{paint}">{glyph}</span> {escape(label)}</span>'


def color_bar(scale: ColorScale) -> str:
    """A colour scale with its label and its ends."""
    stops = ",".join(scale.hex(np.linspace(scale.low, scale.high, 9)))
    low, high = (f"{end:.3g}".replace("-", "−") for end in (scale.low, scale.high))
    return (
        f'<span class="mdw-key">{escape(scale.label)}&ensp;{low} <i class="mdw-ramp" '
        f'style="background:linear-gradient(to right,{stops})"></i> {high}</span>'
    )


def table(sheet: TablePanel) -> str:
    """A sheet as an HTML table."""
    head = "".join(f"<th>{escape(name)}</th>" for name in sheet.columns)
    rows = [
        ('<tr class="mdw-chosen">' if number == sheet.highlight else "<tr>")
        + "".join(f"<td>{escape(cell_text(cell))}</td>" for cell in row)
        + "</tr>"
        for number, row in enumerate(zip(*sheet.columns.values(), strict=True))
    ]
    return f'<table class="mdw-sheet"><tr>{head}</tr>{"".join(rows)}</table>'


def image(picture: bytes, words: str) -> str:
    """A PNG that needs no file, with `words` for those who cannot see it."""
    data = base64.b64encode(picture).decode()
    return f'<img alt="{html.escape(words)}" src="data:image/png;base64,{data}">'


def summary(findings: Sequence[str], content: Content, picture: bytes) -> str:
    """Findings, over a panel's picture and its tables."""
    body = [f"<p>{escape(finding)}</p>" for finding in findings]
    body += [image(picture, "The figure that goes with this finding")] if picture else []
    body += [table(part) for part in parts(content) if isinstance(part, TablePanel)]
    return f'<div class="tex2jax_ignore">{"".join(body)}</div>'


def cell_text(value: Any) -> str:
    """A table's cell in words."""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else f"{value:.4g}"
    return "" if value is None else str(value)
