"""An ensemble from a BICePs folder, from an ``.npz`` file, or from whatever a path holds."""

import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.codegen import short_call
from mdwidgets.analysis.ensemble.measurements import table as measurements
from mdwidgets.analysis.ensemble.measurements.table import read_measurements
from mdwidgets.analysis.ensemble.sources import states, tables
from mdwidgets.analysis.ensemble.sources.origin import Draft, Origin, file_argument
from mdwidgets.errors import DataError, FileError, InputError, SettingError
from mdwidgets.io.archive import unpacked_size
from mdwidgets.io.tables import biceps_folder
from mdwidgets.io.tables.files import existing_file
from mdwidgets.io.tables.table import is_path, key, read_table
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import require_memory
from mdwidgets.text import listed

KT_JOULES = 1.380649e-23 * 300
"""kT at the 300 K for which the BICePs folders state their energies."""

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xls", ".npy")
_ARRAYS = {
    **{name: name for name in ("prior", "predictions", "measured", "types", "weights", "errors")},
    **{name: name for name in ("labels", "macrostates", "state_names", "macrostate_names")},
    **{name: name for name in ("lower", "upper", "r6")},
    **{"populations": "prior", "measurements": "measured", "macrostate": "macrostates"},
}


def open_path(path: Any, table: Any, progress: ProgressCallback | None) -> Draft | Path:
    """See `Ensemble.open`. A file in the saved format is returned as it is."""
    if not is_path(path):
        raise FileError(f"Give the path of a file or folder, not {type(path).__name__}.")
    place = Path(file_argument(path))
    if place.is_dir():
        if biceps_folder.data_folder(place) is None:
            return _from_table_folder(place, table)
        _refuse_measurements(place, table)
        return from_biceps_folder(place, None, None, None, progress)
    file = existing_file(place)
    if file.suffix[1:].lower() in biceps_folder.TYPES and file.stem.isdecimal():
        raise FileError(f"{file.name} is one state of a BICePs folder. Open {file.parent} instead.")
    members = _members(file)
    if "manifest.npy" in members:
        _refuse_measurements(file, table)
        return file
    if file.suffix.lower() == ".npz" or any(name.endswith(".npy") for name in members):
        return _from_arrays(file, table)
    measured, predicted = (file, None) if table is None else (table, file)
    return tables.from_tables(measured, predicted, None, None, None)


def from_biceps_folder(
    folder: Any, prior: Any, macrostates: Any, name: str | None, progress: ProgressCallback | None
) -> Draft:
    """See `Ensemble.from_biceps_folder`."""
    given = Path(file_argument(folder)) if is_path(folder) else None
    if given is None or not given.is_dir():
        raise FileError(f"{given or folder!s:.300} is not a folder. Give the one that holds 0.noe.")
    if (inner := biceps_folder.data_folder(given)) is None:
        raise FileError(
            f"{given} has no files such as 0.noe, 0.J or 0.cs_H. Give the folder that holds them."
        )
    options = {"prior": file_argument(prior), "macrostates": file_argument(macrostates)}
    code = short_call("Ensemble.from_biceps_folder", str(given), **options, name=name)
    content = biceps_folder.read_biceps_folder(inner, Progress(progress, label="Reading states"))
    origin = Origin([str(file) for file in content.files], warnings=content.warnings)
    if prior is None:
        prior = _beside(inner, "pops", "prior")
    if prior is None and (energies := _beside(inner, "energies", "prior")):
        prior = _boltzmann(energies, origin)
    if macrostates is None:
        macrostates = _beside(inner, "assignments", "macrostates")
    measured = read_measurements(content.measurements)
    predicted = tables.Predictions(
        content.predictions, [*map(str, range(len(content.predictions)))]
    )
    if name is None:
        name = _model_name(inner)
    return tables.assemble(measured, predicted, prior, macrostates, origin, name, code)


def _model_name(folder: Path) -> str:
    """The force field in ``AMBER99/nclusters_5/CS_J_NOE``, or else the folder's own name."""
    folder = folder.resolve()
    return folder.parents[1].name if folder.parent.name.startswith("nclusters") else folder.name


def _beside(folder: Path, ending: str, option: str) -> Path | None:
    """The one file ``*_<ending>.csv`` in `folder` or one level up."""
    for place in (folder, folder.resolve().parent):
        files = biceps_folder.entries(place)
        found = [file for file in files if f"_{file.name.lower()}".endswith(f"_{ending}.csv")]
        if len(found) > 1:
            names = listed([file.name for file in found])
            raise FileError(f"{place} holds {names}. Choose one with {option}=.")
        if found:
            return found[0]
    return None


def _boltzmann(file: Path, origin: Origin) -> dict[str, float]:
    table = origin.table(read_table(file, "energies", lambda cell: False))
    energies = table.numbers(column := len(table.names) - 1) / KT_JOULES
    if np.abs(energies).max() > 1e6:
        raise DataError(
            f"{table.where(int(np.abs(energies).argmax()))}: the energy is not in joules per "
            "molecule. Give the populations, exp(-E/kT), as prior=."
        )
    origin.notes.append(f"The prior is the Boltzmann weights at 300 K of {file.name}.")
    names = states.state_names(table, {column}) or map(str, range(len(table)))
    return dict(zip(names, np.exp(energies.min() - energies), strict=True))


def _table_in(folder: Path, stems: tuple[str, ...]) -> Path | None:
    files = [file for file in biceps_folder.entries(folder) if key(file.stem) in stems]
    found = [file for file in files if file.suffix.lower() in _TABLE_SUFFIXES]
    if len(found) > 1:
        raise FileError(
            f"{folder} holds {listed([file.name for file in found])}. Keep one, or name the "
            "files to use."
        )
    return found[0] if found else None


def _from_table_folder(folder: Path, table: Any) -> Draft:
    if table is None and (table := _table_in(folder, measurements.SHEETS)) is None:
        raise FileError(
            f"{folder} has neither BICePs files (0.noe, 1.noe, …) nor tables called "
            "measurements, predictions and prior. Give a folder that has, or a file."
        )
    roles = (tables.SHEETS, states.PRIOR, states.MACROSTATE)
    predictions, prior, macrostates = (_table_in(folder, stems) for stems in roles)
    return tables.from_tables(table, predictions, prior, macrostates, folder.resolve().name)


def _refuse_measurements(path: Path, table: Any) -> None:
    if table is not None:
        raise SettingError(f"{path.name} has measurements of its own. Leave out measurements=.")


def _members(file: Path) -> list[str]:
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.namelist()
    except (OSError, ValueError, zipfile.BadZipFile, NotImplementedError):
        return []


def _from_arrays(file: Path, table: Any) -> Draft:
    arrays, origin = _read_npz(file), Origin([str(file)])
    code = short_call("Ensemble.open", str(file), measurements=file_argument(table))
    unmeasured = "measured" not in arrays and table is None
    if unmeasured and (table := _table_in(file.parent, measurements.SHEETS)):
        origin.notes.append(f"The measurements came from {table.name}, beside {file.name}.")
    needed = {"prior", "predictions", "measured"} - (set() if table is None else {"measured"})
    if lacking := sorted(needed - arrays.keys()):
        raise FileError(
            f"{file} has no array called {listed([repr(name) for name in lacking])}. Save prior, "
            "predictions and measured under those names, or put measurements.csv beside it."
        )
    if table is not None:
        measured = read_measurements(table)
        origin.table(measured.table)
        errors = measured.expected_errors()
        arrays.update(
            measured=measured.values,
            types=measured.types,
            weights=measured.weights,
            errors=measurements.complete_errors(errors, measured.labels, origin.notes),
            labels=measured.labels,
        )
    return replace(origin.draft(code, **arrays, name=file.stem), source=file.name)


def _read_npz(file: Path) -> dict[str, Any]:
    try:
        with file.open("rb") as stream, np.lib.npyio.NpzFile(stream, allow_pickle=False) as npz:
            require_memory(3 * unpacked_size(npz), f"Opening {file.name}", "Use fewer states.")
            return {_ARRAYS[n.lower()]: npz[n] for n in npz.files if n.lower() in _ARRAYS}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error, MemoryError) as error:
        if isinstance(error, InputError):
            raise
        raise FileError(
            f"{file} is damaged, or holds Python objects rather than arrays ({error}). Write it "
            "again with numpy.savez, with text as numpy.array(names, str)."
        ) from error
