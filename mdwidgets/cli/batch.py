"""The methods as commands, which write a saved result, a table and a figure."""

import argparse
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mdwidgets
from mdwidgets.analysis.ensemble.settings import ENERGY_UNITS
from mdwidgets.analysis.ensemble.settings import SETTINGS as ENSEMBLE_SETTINGS
from mdwidgets.analysis.result import paths_in
from mdwidgets.cli.options import add_options
from mdwidgets.cli.outputs import Outputs, output_paths, protect, write_outputs
from mdwidgets.cli.terminal import watched
from mdwidgets.cli.wording import for_shell
from mdwidgets.errors import DataError, InputError, SelectionError, SettingError, quiet
from mdwidgets.io.formats.kinds import find_files
from mdwidgets.io.trajectory.spec import SETTINGS as LOAD_SETTINGS
from mdwidgets.methods import OWNERS, Method
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import n_threads, use_threads

_CONNECT_SECONDS = 10
_ENSEMBLE_OPTIONS: dict[str, dict[str, Any]] = {
    "prior": {"metavar": "FILE", "help": "The states' populations"},
    "energies": {"metavar": "FILE", "help": "The states' free energies, in place of --prior"},
    "energy_unit": {"choices": list(ENERGY_UNITS)},
    "temperature": {"type": float, "metavar": "K"},
    "averaging": {"choices": ("linear", "r6")},
    "offset": {"type": int, "metavar": "N"},
    "stereo": {"choices": ("names", "geometry")},
    "per_frame": {"metavar": "FILE"},
}


def run(name: str, parser: argparse.ArgumentParser, words: list[str]) -> int:
    """Parse the options, compute, write the outputs and print the finding."""
    method = OWNERS[name.replace("-", "_")]
    function = getattr(mdwidgets, name.replace("-", "_"))
    reading = _add_inputs(method, parser)
    own = add_options(parser, "method", function, method.settings, skip=reading)
    _add_outputs(name, method.commands[function.__name__], parser)
    options = parser.parse_intermixed_args(words)
    outputs = output_paths(options, name)
    protect(outputs, _named_files(method, options))
    threads = n_threads() if options.threads is None else options.threads
    with quiet(), use_threads(threads):
        with watched(not options.quiet, may_abandon=True) as report, _client(options) as client:
            settings: Any = _given(options, own) | {"progress": report, "client": client}
            if method.takes == "ensemble":
                result = _biceps(options, outputs, settings)
            else:
                traj, span = _load(function, options, _given(options, reading))
                protect(outputs, paths_in(traj.describe()))
                for note in () if options.quiet else traj.notes:
                    print(f"note: {for_shell(note, parser, words)}", file=sys.stderr)
                if "weights" in settings:
                    settings["weights"] = _read_weights(settings["weights"])
                result = function(traj, **settings, **span)
        with watched(not options.quiet, may_abandon=False) as report:
            write_outputs(result, outputs, options.panel, Progress(report, label="Writing"))
    for message in result.warnings:
        print(f"warning: {for_shell(message, parser, words)}", file=sys.stderr)
    if not options.quiet:
        print("wrote", ", ".join(map(str, outputs.values())), file=sys.stderr)
    print(result.finding)
    return 0


def _add_inputs(method: Method, parser: argparse.ArgumentParser) -> list[str]:
    if method.takes == "ensemble":
        parser.add_argument(
            "input",
            nargs="+",
            metavar="ENSEMBLE",
            help="a saved ensemble, a table or workbook, an .npz of arrays, a BICePs folder, BME's "
            "experiment file, or a file or folder of models; several are ranked",
        )
        parser.add_argument(
            "--measurements",
            action="append",
            metavar="FILE",
            help="the measured values, if the ensembles have none: a table, or a NEF, NMR-STAR, "
            "X-PLOR, CYANA or BME file; repeat it for several",
        )
        group = parser.add_argument_group("reading")
        for name, form in _ENSEMBLE_OPTIONS.items():
            words: Any = {"help": ENSEMBLE_SETTINGS[name].help} if name in ENSEMBLE_SETTINGS else {}
            flag = "--" + name.replace("_", "-")
            group.add_argument(flag, default=argparse.SUPPRESS, **words | form)
        return list(_ENSEMBLE_OPTIONS)
    parser.add_argument("input", nargs="+", metavar="TRAJECTORY", help="files, or a quoted pattern")
    parser.add_argument("--top", metavar="FILE", help="the topology, if the trajectory has none")
    return add_options(parser, "reading", mdwidgets.load, LOAD_SETTINGS, skip=["top"])


def _add_outputs(name: str, frames: str, parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        default=name,
        metavar="PREFIX",
        help="write PREFIX.npz, which a widget can open, PREFIX.csv and a figure; FOLDER/ puts "
        "them there under the default name (default: %(default)s)",
    )
    group.add_argument(
        "--figure",
        choices=("png", "svg", "pdf"),
        default="png",
        help="the figure's format (default: %(default)s)",
    )
    group.add_argument("--panel", metavar="TITLE", help="the widget's tab to draw (default: first)")
    if frames:
        group.add_argument(
            "--write",
            metavar="FILE",
            help=f"also write {frames}, as in frames.pdb or frames.xtc",
        )
    group.add_argument(
        "--force", action="store_true", help="replace outputs that exist, but never an input"
    )
    group.add_argument("--quiet", action="store_true", help="no progress bar and no notes")
    group = parser.add_argument_group("running")
    group.add_argument("--threads", type=int, metavar="N", help="default: every usable core")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler's address, or its scheduler file"
    )


def _given(options: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if hasattr(options, name)}


def _named_files(method: Method, options: argparse.Namespace) -> list[str]:
    """The files that options name. Those of a trajectory or an ensemble show once it is open."""
    named = _given(options, ["top", "scheduler", "prior", "energies", "per_frame"]).values()
    files = [*filter(None, named), *(getattr(options, "measurements", None) or ())]
    for name, value in _given(options, list(method.settings)).items():
        form = method.settings[name].option.get("metavar")
        if isinstance(value, str) and form in ("FILE", "FRAME|FILE"):
            # A structure is loaded as a trajectory, so it may be a pattern.
            files += [value] if form == "FILE" else map(str, find_files(value))
    return files


def _load(
    function: Any, options: argparse.Namespace, reading: dict[str, Any]
) -> tuple[Any, dict[str, int]]:
    """The trajectory, and `start` and `stop` for a function that takes them itself.

    Such a function keeps the numbering of the files, so the command has to as well.
    """
    files = options.input[0] if len(options.input) == 1 else options.input
    first, last, step = (reading.pop(key, None) for key in ("start", "stop", "step"))
    if step == 0:
        raise SettingError("--step must not be 0. Give 1 to read every frame.")
    traj = mdwidgets.load(files, options.top, **reading)
    frames = range(len(traj))[first:last:step]
    if not frames:
        raise SelectionError(
            f"--start, --stop and --step leave none of the frames 0 to {len(traj) - 1:,}."
        )
    if frames == range(len(traj)):
        return traj, {}
    if frames.step == 1 and "start" in inspect.signature(function).parameters:
        return traj, {"start": frames.start} | ({} if last is None else {"stop": frames.stop})
    return traj[first:last:step], {}


@contextmanager
def _client(options: argparse.Namespace) -> Iterator[Any]:
    if (address := options.scheduler) is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from None
    where = {"scheduler_file": address} if Path(address).is_file() else {"address": address}
    try:
        client = Client(**where, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def _biceps(options: argparse.Namespace, outputs: Outputs, settings: dict[str, Any]) -> Any:
    reading = Progress(settings["progress"]).span(0, 0, "Reading")
    files, chosen = options.measurements, _given(options, list(_ENSEMBLE_OPTIONS))
    files = files[0] if files and len(files) == 1 else files
    models = [
        mdwidgets.Ensemble.open(path, files, progress=reading, **chosen) for path in options.input
    ]
    protect(outputs, [path for model in models for path in model.input_files()])
    if len(models) == 1:
        return mdwidgets.biceps(models[0], **settings)
    return mdwidgets.rank_models(models, **settings)


def _read_weights(path: str) -> Any:
    from mdwidgets.io.tables.table import key, read_table

    names = {"weight", "weights"}
    table = read_table(path, "weights", lambda heading: key(heading) in names)
    if (column := table.find(names)) is None and table.names != [""]:
        raise DataError(f"{path} needs a column called weight, with a row for each frame.")
    return table.numbers(column or 0)
