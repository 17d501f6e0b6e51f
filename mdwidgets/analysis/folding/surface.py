"""A free energy surface: its minima, its basins and the lowest path between two places."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_uppercase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.arrays import Doubles, Frozen, Ints
from mdwidgets.errors import DataError, SelectionError
from mdwidgets.io.archive import record
from mdwidgets.kernels.folding_flood import flood
from mdwidgets.text import listed

CITATION = (
    "Sladek, Harada and Shigeta, Int. J. Mol. Sci. 22, 13042 (2021), doi:10.3390/ijms222313042"
)

BOLTZMANN = 0.0019872043
"""In kcal/(mol K)."""

# A minimum is a basin if it is this deep, in kT and in standard errors of counting, and holds this
# share and number of the frames.
LEAST_DEPTH, LEAST_ERRORS, LEAST_SHARE, LEAST_FRAMES = 0.2, 2, 0.01, 5

STEADY_DEPTH = 0.4
"""A basin that is shallower than this, in kT, comes and goes from one run to the next."""

Place = str | float | Sequence[float] | NDArray[Any]
"""A basin's name, or a point in the surface's variables."""


@record("folding.basin")
@dataclass(frozen=True)
class Basin:
    """A local minimum that stands out from the noise.

    Attributes
    ----------
    name
        A letter. Basins are lettered by the sum of their coordinates, so A is the least formed.
    position, energy
        The centre of its lowest bin, and the free energy there in kcal/mol.
    population
        The share of the frames' weight that drains into it.
    """

    name: str
    position: tuple[float, ...]
    energy: float
    population: float


@record("folding.path")
@dataclass(frozen=True, eq=False, repr=False)
class EnergyPath(Frozen):
    """A minimum energy path, one step for each bin.

    Attributes
    ----------
    cells
        (steps,): the bins, as flat indices into `FreeEnergy.energy`.
    points
        (steps, variables): their centres.
    energy
        (steps,): the profile, in kcal/mol.
    """

    cells: Ints
    points: Doubles
    energy: Doubles

    @property
    def distance(self) -> Doubles:
        """(steps,): the length travelled, in the units of the variables."""
        return np.append(0.0, np.linalg.norm(np.diff(self.points, axis=0), axis=1).cumsum())

    @property
    def saddle(self) -> int:
        """The highest step."""
        return int(self.energy.argmax())

    @property
    def barrier(self) -> float:
        """From the start up to the highest step, in kcal/mol."""
        return float(self.energy.max() - self.energy[0])

    @property
    def reverse_barrier(self) -> float:
        """From the end up to the highest step, in kcal/mol."""
        return float(self.energy.max() - self.energy[-1])

    def __repr__(self) -> str:
        return (
            f"<EnergyPath of {len(self.cells)} bins: barrier {self.barrier:.2f} kcal/mol, "
            f"and {self.reverse_barrier:.2f} in reverse>"
        )


@record("folding.surface")
@dataclass(frozen=True, eq=False, repr=False)
class FreeEnergy(Frozen):
    """Free energy on a grid, whose first index runs along the first variable.

    Attributes
    ----------
    energy
        (bins,) or (bins, bins), in kcal/mol above the lowest bin. NaN where no frame fell.
    edges
        (bins + 1,) for each variable.
    probability
        Each bin's share of the weight, before smoothing.
    temperature
        In K.
    effective_frames
        (Σw)² / Σw², which is the number of frames if they weigh alike.
    basins
        See `Basin`. `minima` lists every local minimum, however shallow.
    regions
        Each bin's index in `basins`, or −1.
    """

    energy: Doubles
    edges: tuple[Doubles, ...]
    probability: Doubles
    temperature: float
    effective_frames: float
    basins: tuple[Basin, ...]
    regions: Ints

    @property
    def minima(self) -> Doubles:
        """(minima, variables): the centres of all the local minima, lowest first."""
        order, (drain, *_) = _flooded(self.energy)
        return self.centres(order[drain[order] == order])

    def centres(self, cells: Ints) -> Doubles:
        """(cells, variables): the centres of the bins with these flat indices."""
        return _centres(self.edges, cells)

    def basin(self, place: Place) -> Basin:
        """The basin of that name, or the one that a point lies in or else nearest to."""
        if isinstance(place, str):
            for basin in self.basins:
                if basin.name == place.upper():
                    return basin
            names = listed([basin.name for basin in self.basins])
            raise SelectionError(f"There is no basin {place!r}. This surface has {names}.")
        cells = np.flatnonzero(self.regions >= 0)
        apart = np.linalg.norm(self.centres(cells) - self._point(place), axis=1)
        return self.basins[self.regions.flat[cells[apart.argmin()]]]

    def cell(self, place: Place) -> int:
        """The flat index of a basin's lowest bin, or of the bin nearest to a point."""
        point = self.basin(place).position if isinstance(place, str) else self._point(place)
        index = [np.digitize(x, own[1:-1]) for x, own in zip(point, self.edges, strict=True)]
        return int(np.ravel_multi_index(index, self.energy.shape))

    def path(self, start: Place, end: Place) -> EnergyPath:
        """The path between two basins or bins that crosses the lowest possible saddle.

        It steps between the eight neighbours of a bin, and down the valleys from each saddle.
        Raises `DataError` if no sampled bins join the two.
        """
        ends = [self.cell(place) for place in (start, end)]
        for place, cell in zip((start, end), ends, strict=True):
            if np.isnan(self.energy.flat[cell]):
                raise DataError(f"No frame fell at {place!r}, so no path can reach it.")
        if (cells := lowest_route(self.energy, *ends)) is None:
            raise DataError(
                f"No sampled path joins {start} and {end}: empty bins lie between them. Use "
                "fewer bins or more frames."
            )
        return EnergyPath(cells, self.centres(cells), self.energy.flat[cells])

    def _point(self, place: Any) -> Doubles:
        try:
            point: Any = np.array(place, np.float64).reshape(len(self.edges))
        except (TypeError, ValueError):
            point = np.array([np.nan])
        if not np.isfinite(point).all():
            kind = "a number" if len(self.edges) == 1 else "a point (x, y)"
            raise SelectionError(f"Give a basin's name or {kind}, not {place!r:.80}.")
        return point

    def __repr__(self) -> str:
        shares = ", ".join(f"{basin.name} {basin.population:.0%}" for basin in self.basins)
        return f"<FreeEnergy on {'×'.join(map(str, self.energy.shape))} bins; basins {shares}>"


def deep_basins(surface: FreeEnergy) -> Ints:
    """(basins,): each basin's own index or, if it is shallow, that of the one it overflows into."""
    _, (_, _, spill, depth) = _flooded(surface.energy)
    cells = np.array([surface.cell(basin.position) for basin in surface.basins])
    into = surface.regions.flat[spill[cells]]
    shallow = (depth[cells] < STEADY_DEPTH * BOLTZMANN * surface.temperature) & (into >= 0)
    owner = np.where(shallow, into, np.arange(len(cells)))
    for _ in cells:  # to the end of any chain of them
        owner = owner[owner]
    return owner


def lowest_route(energy: Doubles, start: int, end: int) -> Ints | None:
    """The bins of `FreeEnergy.path`, as flat indices, or None if no sampled bins join the two."""
    tree = _flooded(energy)[1][1]
    out, back = [start], [end]
    for route in (out, back):
        while (parent := int(tree[route[-1]])) >= 0:
            route.append(parent)
    if out[-1] != back[-1]:
        return None
    while len(out) > 1 and len(back) > 1 and out[-2] == back[-2]:
        del out[-1], back[-1]
    return np.array(out + back[-2::-1], np.int64)


def find_regions(density: Doubles, probability: Doubles, frames: float, counts: float) -> Ints:
    """A number for each bin's basin, or −1. A lesser minimum joins the one that it overflows into.

    `density` is the smoothed `probability`, which bridges the chance gaps of a short run. Times
    `counts`, it is the number of frames that each of its values rests on.
    """
    with np.errstate(divide="ignore"):
        order, (drain, _, spill, depth) = _flooded(-np.log(density))
    shares = np.bincount(drain[order], probability.flat[order], density.size)
    minima = order[drain[order] == order]
    owner = np.arange(density.size)

    def final(cell: int) -> int:
        while owner[cell] != cell:
            cell = owner[cell]
        return cell

    least = max(LEAST_SHARE, LEAST_FRAMES / frames)
    for cell in minima[np.argsort(depth[minima], kind="stable")]:
        rim = math.exp(-depth[cell])
        chance = float(density.flat[cell]) * counts * (1 - rim) ** 2 < LEAST_ERRORS**2 * (1 + rim)
        if (chance or depth[cell] < LEAST_DEPTH or shares[cell] < least) and spill[cell] >= 0:
            owner[cell] = final(spill[cell])
            shares[owner[cell]] += shares[cell]
    kept = sorted((c for c in minima if owner[c] == c), key=lambda cell: -shares[cell])
    kept = [kept[0], *(c for c in kept[1 : len(ascii_uppercase)] if shares[c] >= least)]
    numbers = np.full(density.size, -1)
    numbers[kept] = range(len(kept))
    numbers[minima] = numbers[[final(cell) for cell in minima]]
    return np.where(probability > 0, numbers[drain].reshape(density.shape), -1)


def lettered(
    regions: Ints, energy: Doubles, edges: tuple[Doubles, ...], probability: Doubles
) -> tuple[tuple[Basin, ...], Ints]:
    """The basins of `find_regions` from the least to the most formed, and its bins renumbered."""
    lowest = [np.where(regions == k, energy, np.inf).argmin() for k in range(regions.max() + 1)]
    positions = _centres(edges, lowest)
    order = np.argsort(positions.sum(axis=1).round(9), kind="stable")
    basins = tuple(
        Basin(
            name,
            tuple(positions[k].tolist()),
            float(energy.flat[lowest[k]]),
            float(probability[regions == k].sum()),
        )
        for name, k in zip(ascii_uppercase, order, strict=False)
    )
    return basins, np.append(np.argsort(order), -1)[regions]


def _flooded(energy: Doubles) -> tuple[Ints, tuple[Any, ...]]:
    order = np.argsort(energy, axis=None, kind="stable")[: np.isfinite(energy).sum()]
    return order, flood(energy.reshape(len(energy), -1).copy(), order)


def _centres(edges: tuple[Doubles, ...], cells: Any) -> Doubles:
    index = np.unravel_index(cells, [len(own) - 1 for own in edges])
    return np.stack([(e[k] + e[k + 1]) / 2 for e, k in zip(edges, index, strict=True)], axis=-1)
