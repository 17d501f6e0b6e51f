"""The Export menu, which writes into the working folder and offers a download."""

import base64
import html
import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from mdwidgets.plots.html import escape
from mdwidgets.widgets.parts import styled

_LINK_BYTES = 8 * 2**20  # a larger message would close Jupyter's websocket


def menu(label: str, actions: Mapping[str, Callable[[], object]], tooltip: str) -> Any:
    """A dropdown that runs the action chosen, then shows `label` again."""
    control = widgets.Dropdown(options=[label, *actions], tooltip=tooltip)
    control.layout.width = f"{36 + 7 * len(label)}px"

    def chosen(change: Any) -> None:
        if change.new in actions:
            control.value = label
            actions[change.new]()

    control.observe(chosen, "value")
    return styled(control, "mdw-export")


def free_name(name: str) -> Path:
    """`name` in the working folder, numbered if need be so that it replaces nothing."""
    path = Path(name).absolute()
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(option for option in itertools.chain([path], numbered) if not option.exists())


def saved_message(path: Path) -> str:
    """HTML that says where a file went, with a link for those whose kernel is far away."""
    message = f'Saved <b title="{html.escape(str(path))}">{escape(path.name)}</b>.'
    if path.stat().st_size > _LINK_BYTES:
        return f"{message} It is in {escape(path.parent)}."
    address = "data:application/octet-stream;base64," + base64.b64encode(path.read_bytes()).decode()
    return f'{message} <a download="{html.escape(path.name)}" href="{address}">Download</a>'
