"""Building and freeing ipywidgets."""

from collections.abc import Iterable
from importlib.resources import files
from typing import Any

import ipywidgets as widgets


def styled(widget: Any, *classes: str) -> Any:
    """Add CSS classes of ``style.css`` to a widget, and return it."""
    for name in classes:
        widget.add_class(name)
    return widget


def row(children: Iterable[Any], *classes: str) -> widgets.HBox:
    """Widgets side by side, wrapping where they do not fit."""
    return styled(widgets.HBox(list(children)), "mdw-row", *classes)


def set_class(widget: Any, name: str, present: bool) -> None:
    """Add or remove one CSS class."""
    if present:
        widget.add_class(name)
    else:
        widget.remove_class(name)


def set_visible(widget: Any, visible: bool) -> None:
    """Show or hide a widget."""
    set_class(widget, "mdw-hidden", not visible)


def fold(label: str, tooltip: str, content: Any) -> widgets.ToggleButton:
    """A button that shows and hides `content`, which starts hidden."""
    toggle = widgets.ToggleButton(description=label, tooltip=tooltip)
    toggle.observe(lambda change: set_visible(content, change.new), "value")
    set_visible(content, False)
    return toggle


def stylesheet() -> widgets.HTML:
    """An invisible widget that carries ``style.css``."""
    return styled(widgets.HTML(f"<style>{resource('style.css')}</style>"), "mdw-hidden")


def resource(name: str) -> str:
    """The text of a file beside this module."""
    return files("mdwidgets.widgets").joinpath(name).read_text(encoding="utf-8")


def close_all(value: Any) -> None:
    """Close widgets and every widget that they refer to: children, layouts, styles, scales.

    ipywidgets keeps each widget alive, in Python and in the browser, until it is closed itself.
    """
    if isinstance(value, list | tuple):
        for item in value:
            close_all(item)
    elif isinstance(value, dict):
        close_all(list(value.values()))
    elif isinstance(value, widgets.Widget) and value.comm is not None:
        held = [getattr(value, name) for name in value.keys]
        value.close()
        close_all(held)
