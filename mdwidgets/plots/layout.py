"""Axis ranges and ticks, worked out once for both renderers."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from mdwidgets.arrays import Doubles, even_sample
from mdwidgets.plots.spec import Axis, Band, Bars, Heatmap, Line, Mark, Plot, Points, Rule, Text
from mdwidgets.text import short_label

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Scale:
    """An axis with its range settled. Positions are the data, or their log10 on a log axis."""

    axis: Axis
    low: float
    high: float

    def position(self, values: ArrayLike) -> Doubles:
        """Where values lie; NaN for those that cannot be drawn."""
        return _position(values, self.axis.log)

    def floored(self, values: ArrayLike) -> Doubles:
        """Positions for the edge of an area: the zeros of a log axis lie at its foot."""
        return np.nan_to_num(self.position(values), nan=self.low)

    def value(self, position: float) -> float:
        """The datum at a position."""
        return float(10.0**position if self.axis.log else position)

    def fraction(self, values: ArrayLike) -> Doubles:
        """Where values lie, from 0 at the axis's start to 1 at its end."""
        return (self.position(values) - self.low) / (self.high - self.low)

    def ticks(self, most: int) -> dict[float, str]:
        """Tick labels by position."""
        from matplotlib.ticker import MaxNLocator

        low, high = sorted((self.low, self.high))
        if len(self.axis.runs) > 1:
            return self._run_ticks(low, high, most)
        if self.axis.residues is not None and self.axis.ticks is None:
            return self._residue_ticks(low, high, most)
        if self.axis.ticks is not None:
            values, names = np.array(list(self.axis.ticks), float), list(self.axis.ticks.values())
        elif self.axis.log and high - low > 0.7:
            steps = (1, 2, 5) if 3 * (high - low) <= most else (1,)
            powers = np.arange(np.floor(low), high + 1, np.ceil((high - low) / most))
            values = np.outer(10.0**powers, steps).ravel()
            names = [_log_name(value, high - low > 5 or low < -4.5) for value in values]
        else:
            locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=self.axis.integer)
            values = np.asarray(locator.tick_values(self.value(low), self.value(high)))
            names = [f"{round(value, 12) + 0.0:,.10g}".replace("-", "−") for value in values]
        slack = 1e-9 * (high - low)
        places = zip(self.position(values).tolist(), names, strict=True)
        return {at: name for at, name in places if low - slack <= at <= high + slack}

    def ticks_within(self, pixels: float) -> dict[float, str]:
        """`ticks` for a horizontal axis: on a short one, as many as their labels have room for."""
        usual = max(3, int(pixels / 66))
        for most in range(min(6, int(pixels / 36)), usual, -1):
            ticks = self.ticks(most)
            gaps = np.diff(sorted(ticks)) * pixels / abs(self.high - self.low)
            if gaps.min(initial=pixels) >= 12 + 7 * max(map(len, ticks.values()), default=0):
                return ticks
        return self.ticks(usual)

    def _residue_ticks(self, low: float, high: float, most: int) -> dict[float, str]:
        """Round residue numbers with their chains, or whole labels if there is room for all."""
        at, labels = (np.asarray(each) for each in self.axis.residues or ((), ()))
        inside = (at >= low) & (at <= high)
        at, labels = at[inside].tolist(), labels[inside].tolist()
        if len(at) <= most:
            return dict(zip(at, labels, strict=True))
        names = [short_label(label) for label in labels]
        step = next(
            s for p in count() for k in (1, 2, 5) if (s := k * 10**p) * 1.5 * most >= len(at)
        )
        ticks: dict[float, str] = {}
        for place, name in zip(at, names, strict=True):
            number = name.rpartition(":")[2]
            fits = place >= max(ticks, default=-np.inf) + 0.6 * step
            if number.lstrip("-").isdigit() and int(number) % step == 0 and fits:
                ticks[place] = name
        return ticks or {at[k]: names[k] for k in even_sample(len(at), most, centred=True)}

    def _run_ticks(self, low: float, high: float, most: int) -> dict[float, str]:
        """Each run's name where it starts, and its own times as far as there is room."""
        from matplotlib.ticker import MaxNLocator

        step = np.diff(MaxNLocator(most + 2, steps=[1, 2, 5, 10]).tick_values(low, high)[:2])[0]
        room, ticks = 0.6 * (high - low) / most, dict[float, str]()
        ends = [*(start for start, _ in self.axis.runs[1:]), np.inf]
        for run, ((start, time), end) in enumerate(zip(self.axis.runs, ends, strict=True), 1):
            if end <= low + room or start > high:
                continue
            if (first := max(start, low)) >= max(ticks, default=-np.inf) + room:
                ticks[first] = f"run {run}"
            shift, last = time - start, min(end - room, high)
            for own in (
                np.arange(np.ceil((first + room + shift) / step), (last + shift) / step) * step
            ):
                ticks[float(own - shift)] = f"{round(own, 12) + 0.0:,.10g}"
        return ticks


def scales(plot: Plot) -> tuple[Scale, Scale]:
    """The x and y scales that show all of a plot's marks, within the limits that it sets."""
    return _scale(plot, plot.x, 0), _scale(plot, plot.y, 1)


def outlines(bars: Bars) -> tuple[Doubles, Doubles]:
    """The x and y of each bar's corners, (bars, 4)."""
    at, base, value = np.broadcast_arrays(
        *(np.atleast_1d(np.asarray(a, float)) for a in (bars.position, bars.base, bars.value))
    )
    across = at[:, None] + bars.width * np.array([-0.5, -0.5, 0.5, 0.5])
    along = np.stack([base, value, value, base], axis=1)
    return (along, across) if bars.horizontal else (across, along)


def _scale(plot: Plot, axis: Axis, dimension: int) -> Scale:
    low, high, padded_low, padded_high = np.inf, -np.inf, np.inf, -np.inf
    for mark in plot.marks:
        for values in _extent(mark, dimension):
            if not (at := _position(values, axis.log).ravel()).size:
                continue
            least, most = np.fmin.reduce(at), np.fmax.reduce(at)
            low, high = np.fmin(low, least), np.fmax(high, most)
            if not isinstance(mark, Heatmap) and (dimension or not isinstance(mark, Line | Band)):
                padded_low, padded_high = np.fmin(padded_low, least), np.fmax(padded_high, most)
    if low > high:
        low, high = 0.0, 1.0
    if not any(isinstance(mark, Heatmap) for mark in plot.marks):
        margin = 0.04 * (high - low)
        low, high = min(low, padded_low - margin), max(high, padded_high + margin)
    given = _position([np.nan if limit is None else limit for limit in axis.limits], axis.log)
    low, high = np.where(np.isnan(given), [low, high], given).tolist()
    if np.isnan(given).any() and high < low:
        low, high = (low, low + 1) if np.isnan(given[1]) else (high - 1, high)
    if abs(high - low) <= 1e-12 * abs(low):
        low, high = low - (0.5 if np.isnan(given[0]) else 0), high + 0.5
    return Scale(axis, low, high)


def _extent(mark: Mark, dimension: int) -> Iterator[ArrayLike]:
    match mark:
        case Line() | Points() | Text() | Heatmap():
            yield mark.y if dimension else mark.x
        case Band():
            yield from (mark.low, mark.high) if dimension else (mark.x,)
        case Bars():
            yield outlines(mark)[dimension]
        case Rule() if (at := mark.y if dimension else mark.x) is not None:
            yield at


def _position(values: ArrayLike, log: bool) -> Doubles:
    with np.errstate(divide="ignore", invalid="ignore"):
        at = np.log10(np.asarray(values, float)) if log else np.asarray(values, float)
    return np.where(np.isfinite(at), at, np.nan)


def _log_name(value: float, as_power: bool) -> str:
    power = np.log10(value)
    if as_power and abs(power - round(power)) < 1e-9:
        return "10" + str(round(power)).translate(_SUPERSCRIPTS)
    return f"{value:,.10g}"
