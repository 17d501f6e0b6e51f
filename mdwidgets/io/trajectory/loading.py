"""`load`: turn what the user gives into a `LoadSpec`, for opening.py to open."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mdwidgets.checks import check_settings
from mdwidgets.errors import FileError, SelectionError, SettingError, TopologyError, warn
from mdwidgets.io.formats.base import Reader
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import (
    COORDINATES_ONLY,
    TOPOLOGY_ONLY,
    absolute,
    find_files,
    kind_of,
)
from mdwidgets.io.formats.memory import MemoryReader
from mdwidgets.io.system import universe
from mdwidgets.io.system.selection import check_indices
from mdwidgets.io.system.sharing import same_atoms
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.io.trajectory.opening import open_dataset
from mdwidgets.io.trajectory.sources import LoadedReader
from mdwidgets.io.trajectory.spec import SETTINGS, LoadSpec, Options
from mdwidgets.io.trajectory.view import Trajectory
from mdwidgets.runtime.resources import collector_paused


def load(
    source: Any,
    top: Any = None,
    *,
    start: int | None = None,
    stop: int | None = None,
    step: int | None = None,
    timestep: float | None = None,
    runs: str = "auto",
    make_whole: bool = True,
    drop_overlap: bool = True,
    drop_partial: bool = True,
    sort_files: bool = True,
    tidy_topology: bool = True,
) -> Trajectory:
    """Open a trajectory. Its frames are read when they are needed.

    Parameters
    ----------
    source
        A file, a pattern such as ``"md/part*.xtc"``, an ``mdtraj.Trajectory``, an MDAnalysis
        ``Universe`` or ``AtomGroup``, a loaded trajectory, or a list of these. Sources that name
        their atoms are matched by name, and joined on the atoms that they share.
    top
        The topology, if the source has none: a file, an ``mdtraj.Topology`` or a trajectory.
    start, stop, step
        The same as slicing the result.
    timestep
        The time between frames in ps, in place of the files' own times.
    runs
        Whether several files are one ``"continuous"`` run or ``"independent"`` runs. ``"auto"``
        goes by their time stamps and coordinates.
    make_whole
        Make molecules whole across the periodic box, and keep chains together.
    drop_overlap
        Leave out the frames that a restart repeats.
    drop_partial
        Leave out a last frame that is cut off, with a warning. Otherwise it is an error.
    sort_files
        Put parts in order, by the numbers in their names or by their times.
    tidy_topology
        Keep one location for each atom, reunite scattered residues, and correct elements.

    Returns
    -------
    Trajectory
        With lengths in Å and times in ps.

    Examples
    --------
    >>> traj = load("md/part*.xtc", top="md/system.gro")[1000:]  # doctest: +SKIP
    >>> traj.coordinates("ca", slice(0, 10)).shape  # doctest: +SKIP
    (10, 214, 3)
    """
    check_settings(SETTINGS, locals())
    options = Options(
        timestep, runs, make_whole, drop_overlap, drop_partial, sort_files, tidy_topology
    )
    if not isinstance(source, Trajectory):
        with collector_paused():
            traj = Trajectory(open_dataset(_spec(source, top, options)))
        for message in traj._dataset.own_warnings:
            warn(message)
    elif top is None and options == Options():
        traj = source
    else:
        raise SettingError(
            "This trajectory is loaded already. Load its files with the new options."
        )
    return traj if start is stop is step is None else traj[start:stop:step]


def as_trajectory(source: Any) -> Trajectory:
    """Take whatever `load` takes.

    Returns
    -------
    Trajectory
        `source` itself if it is one, and otherwise ``load(source)``.
    """
    return load(source)


def _spec(source: Any, top: Any, options: Options) -> LoadSpec:
    if (group := universe.as_atom_group(source)) is not None:
        return _from_atom_group(group, top, options)
    items = _items(source)
    topologies = {id(item.topology): item.topology for item in items if _is_mdtraj(item)}
    tables = [TopologyTable.of(own) for own in topologies.values() if own is not None]
    if any(isinstance(i, Trajectory) or universe.as_atom_group(i) is not None for i in items) or (
        top is None and not all(same_atoms(tables[0], table) for table in tables)
    ):
        return _from_loaded(items, top, options)
    sources, own = _sources(items), next(iter(tables), None)
    if isinstance(top, str | os.PathLike):
        top = SourceFile(absolute(top))
        if kind_of(top) in COORDINATES_ONLY:
            first = sources[0]
            if sources[1:] or isinstance(first, Reader) or kind_of(first) in COORDINATES_ONLY:
                raise TopologyError(
                    f"{top.name} holds only coordinates, so it cannot be the topology. Give a "
                    "PDB, GRO, PSF, Amber or TPR file as top."
                )
            return LoadSpec((top,), first, options)  # the arguments were swapped
    elif top is not None:
        top = _columns(top)
    for file in sources:
        if isinstance(file, SourceFile) and kind_of(file) in TOPOLOGY_ONLY:
            raise FileError(
                f"{file.name} is a topology, not a trajectory. Give it as top, as in "
                f"mdw.load('run.xtc', top={file.name!r})."
            )
    return LoadSpec(tuple(sources), top or own, options)


def _items(source: Any) -> list[Any]:
    single = isinstance(source, str | bytes | os.PathLike | np.ndarray) or _is_mdtraj(source)
    items = list(source) if isinstance(source, Iterable) and not single else [source]
    if isinstance(source, np.ndarray) and source.dtype.kind in "UO":
        items = source.ravel().tolist()
    if isinstance(source, set | frozenset):
        items.sort(key=str)
    if not items:
        raise FileError("The list of files is empty. Check the pattern and the working folder.")
    return items


def _sources(items: list[Any]) -> list[SourceFile | Reader]:
    """The files and snapshots."""
    sources: list[SourceFile | Reader] = []
    for item in items:
        if isinstance(item, str | bytes | os.PathLike):
            sources += map(SourceFile, find_files(os.fsdecode(item)))
        elif _is_mdtraj(item):
            sources.append(MemoryReader.from_mdtraj(item))
        else:
            raise SettingError(
                "A trajectory is a file name, an mdtraj.Trajectory, an MDAnalysis Universe or "
                f"AtomGroup, or a list of those, not {type(item).__name__}."
            )
    return sources


def _from_loaded(items: list[Any], top: Any, options: Options) -> LoadSpec:
    """Each item is loaded by itself, and each of its runs becomes a source."""
    reading = {n: getattr(options, n) for n in ("make_whole", "drop_partial", "tidy_topology")}
    parts = [load(item, top, **reading) for item in items]
    if any(part.weights is not None for part in parts):
        raise SettingError(
            "Weighted frames cannot be joined, since each part's weights sum to 1. Join the "
            "whole trajectories, and reduce the result."
        )
    if options.runs == "auto" and any(part.run_bounds[1:] for part in parts):
        options = replace(options, runs="independent")
    runs = [p[a:b] if p.run_bounds[1:] else p for p in parts for a, b in p.run_bounds]
    joining = replace(options, make_whole=True, drop_partial=True, tidy_topology=True)
    return LoadSpec(tuple(map(LoadedReader, runs)), None, joining)


def _from_atom_group(group: Any, top: Any, options: Options) -> LoadSpec:
    if top is not None:
        raise SettingError("An MDAnalysis Universe has its own topology. Leave top out.")
    n_atoms = len(group.universe.atoms)
    if not len(atoms := check_indices(group.indices, n_atoms)):
        raise SelectionError("The AtomGroup is empty. Check its selection.")
    sources, timestep = universe.sources_of(group.universe)
    return LoadSpec(
        tuple(sources),
        universe.columns_of(group),
        replace(options, timestep=options.timestep or timestep),
        None if np.array_equal(atoms, np.arange(n_atoms)) else tuple(atoms.tolist()),
    )


def _columns(top: Any) -> TopologyTable:
    if (group := universe.as_atom_group(top)) is not None:
        return universe.columns_of(group)
    topology = top.topology if isinstance(top, Trajectory) or _is_mdtraj(top) else top
    if not _is_mdtraj(topology, "Topology"):
        raise TopologyError(
            "top must be a file name, an mdtraj.Topology or a trajectory, "
            f"not {type(top).__name__}."
        )
    return TopologyTable.of(topology)


def _is_mdtraj(value: object, kind: str = "Trajectory") -> bool:
    return isinstance(value, getattr(sys.modules.get("mdtraj"), kind, ()))
