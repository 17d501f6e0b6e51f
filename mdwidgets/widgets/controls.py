"""Controls tied both ways to a widget's settings. Each shows the trait's `help` as a tooltip."""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from mdwidgets.widgets.parts import styled

SELECTIONS = {"Cα": "ca", "Cβ": "cb", "Backbone": "backbone", "Heavy atoms": "heavy"}

ECHO = object()
"""What `Binding`'s `read` returns for a change that was not the user's."""


class Binding:
    """Keeps a control and the trait `name` of `owner` in step, or several traits as a tuple.

    `read` turns the control's value into the trait's, and `write` shows a value of the trait.
    What the trait refuses becomes a message in the widget.
    """

    def __init__(
        self,
        owner: Any,
        name: str | tuple[str, ...],
        control: Any,
        read: Callable[[Any], Any] = lambda value: value,
        write: Callable[[Any], None] | None = None,
    ) -> None:
        self._owner, self._single, self._read = owner, isinstance(name, str), read
        self._names = (name,) if isinstance(name, str) else name
        self._write = write or (lambda value: setattr(control, "value", value))
        # By thread: while the worker moves a control, the user's own changes still count.
        self._local = threading.local()
        control.tooltip = control.tooltip or owner.traits()[self._names[0]].help
        self._refresh()
        control.observe(self._edited, "value")
        owner.observe(self._refresh, self._names)

    def show(self, value: Any) -> None:
        """Move the control without changing the trait."""
        if not getattr(self._local, "busy", False):
            self._local.busy = True
            try:
                self._write(value)
            finally:
                self._local.busy = False

    def _refresh(self, _: Any = None) -> None:
        values = tuple(getattr(self._owner, name) for name in self._names)
        self.show(values[0] if self._single else values)

    def _edited(self, change: Any) -> None:
        if not getattr(self._local, "busy", False):
            with self._owner._reporting():
                if (value := self._read(change.new)) is ECHO:
                    return
                self._local.busy = True
                try:
                    for name, new in zip(
                        self._names, [value] if self._single else value, strict=True
                    ):
                        setattr(self._owner, name, new)
                finally:
                    self._local.busy = False


def slider(
    owner: Any,
    name: str,
    label: str,
    low: float,
    high: float,
    *,
    step: float | None = None,
    log: bool = False,
    integer: bool = False,
    readout: str = ".2f",
    width: int = 230,
    rounding: Callable[[float], float] | None = None,
) -> Any:
    """A slider, which widens for values set from Python.

    While the trait is None, ``slider.binding.show(value)`` puts it at the value in use.
    `rounding` takes the place of `step`.
    """
    options = {"description": label, "layout": {"width": f"{width}px"}}
    high = max(high, low + (1 if integer else 0))
    notch = step or (1 if integer else (high - low) / 100)
    # The browser would snap any value to its steps and send that back, so steps are taken here.
    if log:
        ends = {"min": math.log10(low), "max": math.log10(high)}
        control = widgets.FloatLogSlider(low, **ends, step=None, **options)
    elif integer:
        control = widgets.IntSlider(low, min=low, max=high, **options)
    else:
        control = widgets.FloatSlider(low, min=low, max=high, step=None, **options)
    control.readout_format = "d" if integer else readout
    written: deque[float] = deque([low], maxlen=16)

    def write(value: Any) -> None:
        if value is not None and (value > 0 or not log):
            place = math.log10(value) if log else value
            written.append(value)
            control.min, control.max = min(control.min, place), max(control.max, place)
            control.value = value

    def tidy(value: float) -> float:
        if integer:
            return round(value)
        if rounding is not None:
            return rounding(value)
        if value == float(f"{value:.6g}"):  # typed, not dragged
            return value
        return float(
            f"{value:.3g}" if log else f"{low + round((value - low) / notch) * notch:.10g}"
        )

    def read(value: float) -> Any:
        # It still sends back what it was given, with its own rounding error.
        echo = any(0 < abs(value - own) <= 1e-6 * (abs(own) or notch) for own in written)
        return ECHO if echo else tidy(value)

    control.binding = Binding(owner, name, control, read, write)
    control.tidy = tidy
    return styled(control, f"mdw-{name}")


def automatic(owner: Any, name: str, control: Any, label: str = "Auto") -> widgets.HBox:
    """A `slider` with a checkbox that sets its trait to None. Moving the slider clears it."""
    box = widgets.Checkbox(description=label, indent=False, tooltip="Let the method choose")
    Binding(
        owner,
        name,
        box,
        read=lambda ticked: None if ticked else control.tidy(control.value),
        write=lambda value: setattr(box, "value", value is None),
    )
    return styled(widgets.HBox([control, styled(box, f"mdw-{name}-auto")]), "mdw-group")


def dropdown(owner: Any, name: str, label: str, options: Mapping[str, Any]) -> widgets.Dropdown:
    """A menu of values by their labels. Another value, set from Python, joins it."""
    control = widgets.Dropdown(options=list(options.items()), description=label)

    def write(value: Any) -> None:
        values = [option for _, option in control.options]
        index = next((i for i, option in enumerate(values) if option == value), None)
        if index is None:
            control.options = [*options.items(), (str(value)[:40], value)]
            index = len(options)
        control.index = index

    control.binding = Binding(owner, name, control, write=write)
    return styled(control, f"mdw-{name}")


def atoms_menu(owner: Any) -> widgets.Dropdown:
    """The named values of ``select``, in words that suit the polymer."""
    traj = owner.trajectory
    protein = traj is None or len(traj.residues)
    others = {"One a residue": "ca", "Backbone": "backbone", "Heavy atoms": "heavy"}
    return dropdown(owner, "select", "Atoms", SELECTIONS if protein else others)


def checkbox(owner: Any, name: str, label: str) -> widgets.Checkbox:
    """A checkbox."""
    control = widgets.Checkbox(description=label, indent=False)
    control.binding = Binding(owner, name, control)
    return styled(control, f"mdw-{name}")


def text(
    owner: Any,
    name: str,
    label: str,
    *,
    parse: Callable[[str], Any] = str,
    show: Callable[[Any], str] = str,
    width: int = 230,
) -> widgets.Text:
    """A text box, read on Enter. `parse` may raise `InputError`."""
    control = widgets.Text(
        description=label, continuous_update=False, layout={"width": f"{width}px"}
    )
    control.binding = Binding(
        owner, name, control, parse, lambda value: setattr(control, "value", show(value))
    )
    return styled(control, f"mdw-{name}")


def button(owner: Any, label: str, tooltip: str, action: Callable[[], object]) -> widgets.Button:
    """A button. What `action` raises becomes a message in the widget."""
    control = widgets.Button(description=label, tooltip=tooltip)

    def clicked(_: Any) -> None:
        with owner._reporting():
            action()

    control.on_click(clicked)
    return control
