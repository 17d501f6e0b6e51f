"""The frame around an analysis: finding, controls, plots, status line and folding texts."""

from collections.abc import Sequence
from typing import Any

import ipywidgets as widgets

from mdwidgets.plots.html import escape
from mdwidgets.widgets.panel import PanelView
from mdwidgets.widgets.parts import close_all, fold, row, set_class, set_visible, styled
from mdwidgets.widgets.status import Status


class Shell:
    """Three boxes, `header`, `stage` and `footer`, which a widget or the Explorer lays out."""

    def __init__(
        self,
        controls: Sequence[Any],
        more: Sequence[Any],
        panel: PanelView,
        status: Status,
        export: Any,
        help_html: str,
    ) -> None:
        self.finding = styled(widgets.HTML(), "mdw-finding")
        self._controls = [row(controls), row(more)]
        self._code = styled(widgets.HTML(), "mdw-hidden")
        explanation = styled(widgets.HTML(help_html), "mdw-help")
        toggle = fold("More", "Show the other settings", self._controls[1])
        set_visible(toggle, bool(more))
        self._controls[0].children += (toggle,)
        self.tools = row([panel.brush, export], "mdw-footer")
        self.tools.children += (fold("How to read this", "Explain the plots", explanation),)
        self.header = widgets.VBox([self.finding, *self._controls, status.notices])
        self.stage = panel.box
        line = row([status.bar, self.tools], "mdw-footer")
        self.footer = widgets.VBox([line, self._code, explanation])

    def set_stale(self, stale: bool) -> None:
        """Fade the finding and the plots while they do not match the controls."""
        for box in (self.header, self.stage):
            set_class(box, "mdw-stale", stale)

    def show_code(self, code: str) -> None:
        """Show a script under the plots, or hide it if empty."""
        self._code.value = f"<pre>{escape(code)}</pre>"
        set_visible(self._code, bool(code))

    def close(self) -> None:
        """Free every part."""
        close_all([self.header, self.stage, self.footer])
