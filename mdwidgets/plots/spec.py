"""What a figure shows, apart from how it is drawn.

Give marks all their data. Both renderers thin long lines, large clouds and large maps to what
a screen can show, in ways that keep the extremes. All text is plain text.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from mdwidgets.plots.colors import BLUE, GREY, INK, ColorScale
from mdwidgets.plots.links import Click, Link, Span

_MOST_BORDERS = 60


@dataclass(frozen=True)
class Axis:
    """`label` includes the unit. A limit of None follows the data. `ticks` names positions.

    `runs` has, for runs laid end to end, the position at which each starts and its own time there.
    `residues` has the increasing positions of residues, and their labels as in ``traj.residues``.
    Such an axis needs no `ticks`, names the residue under the pointer, and links it to the 3D view.
    """

    label: str
    limits: tuple[float | None, float | None] = (None, None)
    log: bool = False
    ticks: Mapping[float, str] | None = None
    integer: bool = False
    rotate: bool = False
    runs: Sequence[tuple[float, float]] = ()
    residues: tuple[ArrayLike, Sequence[str]] | None = None


@dataclass(frozen=True, eq=False)
class Line:
    """A line, broken at each NaN: `join` makes one of many. A `label` puts it in the legend.

    A `guide`, such as a running mean, is not read out under the pointer.
    """

    x: ArrayLike
    y: ArrayLike
    color: str = BLUE
    label: str = ""
    _: KW_ONLY
    width: float = 1.8
    dashed: bool = False
    opacity: float = 1.0
    guide: bool = False


@dataclass(frozen=True, eq=False)
class Points:
    """Markers `size` pixels across, in one colour or in ``color[index[i]]`` for point i."""

    x: ArrayLike
    y: ArrayLike
    color: str | Sequence[str] = BLUE
    label: str = ""
    _: KW_ONLY
    index: ArrayLike | None = None
    size: float = 6.0
    marker: Literal["circle", "square", "diamond", "triangle-up", "cross"] = "circle"
    hollow: bool = False
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Band:
    """The area between two curves."""

    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    color: str = BLUE
    label: str = ""
    opacity: float = 0.25


@dataclass(frozen=True, eq=False)
class Bars:
    """Bars from `base` to `value`, centred on `position`, which is on y if `horizontal`."""

    position: ArrayLike
    value: ArrayLike
    color: str | Sequence[str] = BLUE
    label: str = ""
    _: KW_ONLY
    width: float = 0.8
    base: ArrayLike = 0.0
    horizontal: bool = False
    opacity: float = 1.0


@dataclass(frozen=True, eq=False)
class Heatmap:
    """`values` (rows, columns) between the outer edges `x` and `y`, on linear axes.

    Row 0 is at the bottom, and NaN is left blank.
    """

    values: ArrayLike
    x: tuple[float, float]
    y: tuple[float, float]
    scale: ColorScale


@dataclass(frozen=True)
class Rule:
    """A vertical line at `x`, or a horizontal one at `y`, across the whole plot."""

    x: float | None = None
    y: float | None = None
    color: str = GREY
    label: str = ""
    dashed: bool = True


@dataclass(frozen=True, eq=False)
class Text:
    """Labels at positions, moved by `offset` pixels to the right and up."""

    x: ArrayLike
    y: ArrayLike
    text: Sequence[str]
    color: str = INK
    align: Literal["start", "middle", "end"] = "start"
    offset: tuple[int, int] = (0, 0)


Mark = Line | Points | Band | Bars | Heatmap | Rule | Text


@dataclass(frozen=True, eq=False)
class Plot:
    """One pair of axes. Later marks lie on top.

    Attributes
    ----------
    name
        Tells a widget which plot was clicked.
    title
        Shown before the legend; mostly needed where plots stand side by side.
    caption
        One line under the plot: what to see in it, or what a click does.
    link
        How positions and frames correspond.
    scale
        A colour bar for marks other than a `Heatmap`, which brings its own.
    detail
        For marks that summarise the data: those for a range of x that is so many pixels wide.
    readout
        Lines of text on what is under the pointer, in place of the nearest mark's values.
    square
        Keep the area within the axes as high as it is wide.
    share
        Its width, relative to its neighbours'.
    """

    x: Axis
    y: Axis
    marks: Sequence[Mark]
    _: KW_ONLY
    name: str = ""
    title: str = ""
    caption: str = ""
    link: Link | None = None
    scale: ColorScale | None = None
    detail: Callable[[Span, int], Sequence[Mark]] | None = None
    readout: Callable[[Click], Sequence[str]] | None = None
    hide_axes: bool = False
    square: bool = False
    share: float = 1.0

    def all_marks(self) -> list[Mark]:
        """`marks`, and a line between each run and the next."""
        borders = [Rule(x=at, dashed=False) for at, _ in self.x.runs[1:_MOST_BORDERS]]
        borders += [Rule(y=at, dashed=False) for at, _ in self.y.runs[1:_MOST_BORDERS]]
        return [*self.marks, *borders]

    def can_brush(self) -> bool:
        """Whether a rectangle on it holds frames or residues."""
        return bool((self.link and self.link.brush) or self.x.residues or self.y.residues)

    def color_scale(self) -> ColorScale | None:
        """The scale of the colour bar, if there is one."""
        return self.scale or next((m.scale for m in self.marks if isinstance(m, Heatmap)), None)


@dataclass(frozen=True, eq=False)
class TablePanel:
    """A small table in place of a plot. Floats get four digits; pass text to format your own."""

    columns: Mapping[str, Sequence[Any]]
    caption: str = ""
    highlight: int | None = None
    share: float = 1.0


@dataclass(frozen=True)
class Note:
    """Says why there is nothing to draw."""

    text: str
    share: float = 1.0


Part = Plot | TablePanel | Note
Content = Part | Sequence[Part]
Panels = Mapping[str, Callable[[Any], Content]]
"""A method's tabs: a short title, and the function that describes it from a result."""


def parts(content: Content) -> list[Part]:
    """A panel's parts, from left to right."""
    return [content] if isinstance(content, Part) else list(content)
