"""An ensemble from a BICePs folder, from an ``.npz`` file, or from whatever a path holds."""

import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.analysis.codegen import short_call
from mdwidgets.analysis.ensemble import checks
from mdwidgets.analysis.ensemble.kinds import NOE, kind_of
from mdwidgets.analysis.ensemble.measurements import table as measurements
from mdwidgets.analysis.ensemble.sources import models, predictions, states, tables
from mdwidgets.analysis.ensemble.sources.energies import prior_source, read_populations
from mdwidgets.analysis.ensemble.sources.origin import Draft, Origin, arguments, file_argument
from mdwidgets.errors import DataError, FileError, InputError, SettingError
from mdwidgets.io.archive import unpacked_size
from mdwidgets.io.tables import biceps_folder
from mdwidgets.io.tables.files import existing_file
from mdwidgets.io.tables.shifts import holds_shifts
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


def open_path(
    path: Any, table: Any, options: dict[str, Any], progress: ProgressCallback | None
) -> Draft | Path:
    """See `Ensemble.open`. A file in the saved format is returned as it is."""
    if not is_path(path):
        raise FileError(f"Give the path of a file or folder, not {type(path).__name__}.")
    place = Path(file_argument(path))
    code = short_call(
        "Ensemble.open", str(place), measurements=file_argument(table), **arguments(options)
    )
    given = {"measurements": table, **arguments(options)}
    if not place.is_dir():
        existing_file(place)
    elif biceps_folder.data_folder(place) is not None:
        _refuse(place, given, "measurements", "offset", "stereo", "per_frame")
        return from_biceps_folder(place, options, progress)
    if (files := models.model_files(place)) and not (place.is_dir() and _has_tables(place)):
        if table is None and place.is_dir():
            table = _table_in(place, measurements.SHEETS)
        return models.from_models(place, files, table, options, Progress(progress), code)
    _refuse(place, given, "stereo", "per_frame")
    if place.is_dir():
        return _from_table_folder(place, table, options)
    if biceps_folder.state_suffix(place):
        raise FileError(
            f"{place.name} is one state of a BICePs folder. Open {place.parent} instead."
        )
    members = _members(place)
    if "manifest.npy" in members:
        _refuse(place, given, *given)
        return place
    if place.suffix.lower() == ".npz" or any(name.endswith(".npy") for name in members):
        return _from_arrays(place, table, options, code)
    measured, predicted = (place, None) if table is None else (table, place)
    return tables.from_tables(measured, predicted, options)


def from_biceps_folder(
    folder: Any, options: dict[str, Any], progress: ProgressCallback | None
) -> Draft:
    """See `Ensemble.from_biceps_folder`."""
    given = Path(file_argument(folder)) if is_path(folder) else None
    if given is None or not given.is_dir():
        raise FileError(f"{given or folder!s:.300} is not a folder. Give the one that holds 0.noe.")
    if (inner := biceps_folder.data_folder(given)) is None:
        raise FileError(
            f"{given} has no files such as 0.noe, 0.J or 0.cs_H. Give the folder that holds them."
        )
    prior, macrostates, name = prior_source(options), options["macrostates"], options["name"]
    code = short_call("Ensemble.from_biceps_folder", str(given), **arguments(options))
    content = biceps_folder.read_biceps_folder(inner, Progress(progress, label="Reading states"))
    origin = Origin([str(file) for file in content.files], warnings=content.warnings)
    if prior is None:
        prior = _beside(inner, "pops", "prior")
    if prior is None and (energies := _beside(inner, "energies", "prior")):
        prior = _boltzmann(energies, origin)
    if macrostates is None:
        macrostates = _beside(inner, "assignments", "macrostates")
    measured = origin.measurements(content.measurements, options["averaging"])
    measured.tables[0].source = inner.resolve().name
    names = list(map(str, range(len(content.predictions))))
    predicted = predictions.Predictions(dict(enumerate(content.predictions.T)), names)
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
            "molecule. Give this file as energies=, and its unit as energy_unit=."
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


def _has_tables(folder: Path) -> bool:
    """Whether a folder is one of predictions, beside which any structures are only kept."""
    if _table_in(folder, predictions.SHEETS):
        return True
    if not (table := _table_in(folder, measurements.SHEETS)):
        return False
    read = measurements.read_measurements(table)
    return not all(row.sites for row in read.rows) or len(read.spare_columns) > 1


def _from_table_folder(folder: Path, table: Any, options: dict[str, Any]) -> Draft:
    predicted = _table_in(folder, predictions.SHEETS)
    if table is not None and predicted is None and holds_shifts(folder):
        predicted = folder
    if table is None and (table := _table_in(folder, measurements.SHEETS)) is None:
        raise FileError(
            f"{folder} has neither BICePs files (0.noe, 1.noe, …), structures, nor tables called "
            "measurements, predictions and prior. Give a folder that has, or a file."
        )
    found = {"macrostates": _table_in(folder, states.MACROSTATE), "name": folder.resolve().name}
    if options["prior"] is None and options["energies"] is None:
        found["prior"] = _table_in(folder, states.PRIOR)
    return tables.from_tables(table, predicted, options | found)


def _refuse(path: Path, given: dict[str, Any], *names: str) -> None:
    for name in names:
        if given.get(name) is not None:
            reason = "has measurements of its own" if name == "measurements" else f"takes no {name}"
            raise SettingError(f"{path.name} {reason}. Leave out {name}=.")


def _members(file: Path) -> list[str]:
    try:
        with zipfile.ZipFile(file) as archive:
            return archive.namelist()
    except (OSError, ValueError, zipfile.BadZipFile, NotImplementedError):
        return []


def _from_arrays(file: Path, table: Any, options: dict[str, Any], code: str | None) -> Draft:
    arrays, origin = _read_npz(file), Origin([str(file)])
    unmeasured = "measured" not in arrays and table is None
    if unmeasured and (table := _table_in(file.parent, measurements.SHEETS)):
        origin.notes.append(f"The measurements came from {table.name}, beside {file.name}.")
    needed = {"prior", "predictions", "measured"} - (set() if table is None else {"measured"})
    prior = prior_source(options)
    needed -= set() if prior is None else {"prior"}
    if lacking := sorted(needed - arrays.keys()):
        raise FileError(
            f"{file} has no array called {listed([repr(name) for name in lacking])}. Save prior, "
            "predictions and measured under those names, or put measurements.csv beside it."
        )
    try:
        _complete_arrays(arrays, file, table, prior, options, origin)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from None
    return replace(origin.draft(code, **arrays, name=file.stem), source=file.name)


def _complete_arrays(
    arrays: dict[str, Any],
    file: Path,
    table: Any,
    prior: Any,
    options: dict[str, Any],
    origin: Origin,
) -> None:
    """Put the measurements and the prior that were given in place of the file's own."""
    count, width = checks.numbers("predictions", arrays["predictions"], 2).shape
    if prior is None:
        origin.warnings += checks.prior_warnings(
            checks.numbers("prior", arrays["prior"]), file.name
        )
    else:
        names = checks.texts("state_names", arrays.get("state_names"), count, "state")
        given = read_populations(prior, origin)[0]
        arrays["prior"] = given.arranged(names, "state_names" in arrays)
    if table is not None:
        measured = origin.measurements(table, options["averaging"])
        labels = checks.texts("labels", arrays.get("labels"), width, "observable")
        reader = predictions.Reader(
            measured, [*range(len(measured.rows))], options["offset"], origin
        )
        predicted = reader.array(arrays["predictions"], file.name, labels)
        own = {name: arrays[name] for name in ("lower", "upper", "r6") if name in arrays}
        fields = tables.observables(measured, predicted, origin)
        arrays |= fields | ({} if measured.r6 or options["averaging"] else own)
    elif options["averaging"]:
        types = checks.type_names(arrays.get("types"), width)
        arrays["r6"] = [options["averaging"] == "r6" and kind_of(name) == NOE for name in types]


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
