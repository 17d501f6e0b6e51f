"""The methods as commands, which write a saved result, a table and a figure."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import mdwidgets
from mdwidgets.cli.options import add_options
from mdwidgets.cli.terminal import watched
from mdwidgets.errors import DataError, FileError, InputError, SettingError, quiet
from mdwidgets.io.atomic import atomic_path, check_writable
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import n_threads, use_threads

_CONNECT_SECONDS = 10


def run(name: str, parser: argparse.ArgumentParser, words: list[str]) -> int:
    """Parse the options, compute, write the outputs and print the finding."""
    function = getattr(mdwidgets, name.replace("-", "_"))
    reading = _add_inputs(name, parser)
    own = add_options(parser, "method", function, skip=reading)
    _add_outputs(name, parser)
    options = parser.parse_intermixed_args(words)
    outputs = _output_paths(options)
    threads = n_threads() if options.threads is None else options.threads
    with quiet(), use_threads(threads):
        with watched(not options.quiet, may_abandon=True) as report, _client(options) as client:
            settings: Any = _given(options, own) | {"progress": report, "client": client}
            if name == "biceps":
                result = _biceps(options, outputs, settings)
            else:
                files = options.input[0] if len(options.input) == 1 else options.input
                traj = mdwidgets.load(files, options.top, **_given(options, reading))
                _protect(outputs, [*traj.files, *filter(None, [options.top])])
                for note in () if options.quiet else traj.notes:
                    print(f"note: {note}", file=sys.stderr)
                if "weights" in settings:
                    settings["weights"] = _read_weights(settings["weights"])
                result = function(traj, **settings)
        with watched(not options.quiet, may_abandon=False) as report:
            _write(result, outputs, options.panel, Progress(report, label="Writing"))
    for message in result.warnings:
        print(f"warning: {message}", file=sys.stderr)
    if not options.quiet:
        print("wrote", ", ".join(map(str, outputs.values())), file=sys.stderr)
    print(result.finding)
    return 0


def _add_inputs(name: str, parser: argparse.ArgumentParser) -> list[str]:
    if name == "biceps":
        parser.add_argument(
            "input",
            nargs="+",
            metavar="ENSEMBLE",
            help="a saved ensemble, a table or workbook, an .npz of arrays, or a BICePs folder; "
            "several are ranked",
        )
        parser.add_argument("--measurements", metavar="TABLE", help="if the ensembles have none")
        return []
    parser.add_argument("input", nargs="+", metavar="TRAJECTORY", help="files, or a quoted pattern")
    parser.add_argument("--top", metavar="FILE", help="the topology, if the trajectory has none")
    return add_options(parser, "reading", mdwidgets.load, skip=["top"])


def _add_outputs(name: str, parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "-o",
        "--output",
        default=name,
        metavar="PREFIX",
        help="write PREFIX.npz, which a widget can open, PREFIX.csv and a figure "
        "(default: %(default)s)",
    )
    group.add_argument("--figure", choices=("png", "svg", "pdf"), default="png", help="its format")
    group.add_argument("--panel", metavar="TITLE", help="the widget's tab to draw (default: first)")
    frames = {"reduce-trajectory": "the kept frames", "resolution-relevance": "the medoids"}
    if name in frames:
        group.add_argument("--write", metavar="FILE", help=f"also write {frames[name]}")
    group.add_argument("--force", action="store_true", help="replace outputs that exist")
    group.add_argument("--quiet", action="store_true", help="no progress bar and no notes")
    group = parser.add_argument_group("running")
    group.add_argument("--threads", type=int, metavar="N", help="default: every usable core")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler's address, or its scheduler file"
    )


def _given(options: argparse.Namespace, names: list[str]) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if hasattr(options, name)}


def _output_paths(options: argparse.Namespace) -> dict[str, Path]:
    """Settled before any work, so that a long run cannot fail for want of a folder."""
    prefix = options.output.removesuffix(".npz")
    names = {"result": "npz", "table": "csv", "figure": options.figure}
    paths = {role: Path(f"{prefix}.{suffix}") for role, suffix in names.items()}
    if frames := getattr(options, "write", None):
        paths["frames"] = Path(frames)
        if paths["frames"].suffix.lower() not in (".xtc", ".trr", ".dcd", ".nc", ".pdb", ".gro"):
            raise SettingError(
                f"--write needs a name such as frames.pdb or frames.xtc, not {frames}."
            )
    for path in paths.values():
        if check_writable(path).exists() and not options.force:
            raise FileError(f"{path} exists. Give another --output, or --force to replace it.")
    return paths


def _protect(outputs: dict[str, Path], inputs: list[str]) -> None:
    for path in outputs.values():
        check_writable(path, inputs)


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


def _biceps(options: argparse.Namespace, outputs: dict[str, Path], settings: dict[str, Any]) -> Any:
    reading = Progress(settings["progress"]).span(0, 0, "Reading")
    models = [
        mdwidgets.Ensemble.open(path, options.measurements, progress=reading)
        for path in options.input
    ]
    _protect(outputs, [path for model in models for path in model.input_files()])
    if len(models) == 1:
        return mdwidgets.biceps(models[0], **settings)
    return mdwidgets.rank_models(models, **settings)


def _read_weights(path: str) -> Any:
    from mdwidgets.io.tables import key, read_table

    names = {"weight", "weights"}
    table = read_table(path, "weights", lambda heading: key(heading) in names)
    if (column := table.find(names)) is None and table.names != [""]:
        raise DataError(f"{path} needs a column called weight, with a row for each frame.")
    return table.numbers(column or 0)


def _write(result: Any, outputs: dict[str, Path], panel: str | None, report: Progress) -> None:
    """All the outputs take their names together, after the last has been written."""
    from mdwidgets.plots.catalogue import panels_of
    from mdwidgets.plots.static import save_figure

    panels = panels_of(result)
    title = next((name for name in panels if name.lower() == (panel or name).lower()), None)
    if title is None:  # not worth losing a long run for
        title = next(iter(panels))
        print(f"warning: drew {title}, as --panel is none of {list(panels)}.", file=sys.stderr)

    def write_frames(path: Path, progress: ProgressCallback) -> None:
        if result.function == "reduce_trajectory":
            result.write(path, table=False, progress=progress)
        else:
            result.open_trajectory().write(path, result.partition().medoids, progress=progress)

    writers = {
        "result": lambda path, _: result.save(path),
        "table": lambda path, _: result.write_csv(path),
        "figure": lambda path, _: save_figure(panels[title](result), path),
        "frames": write_frames,
    }
    with ExitStack() as stack:
        for done, (role, path) in enumerate(outputs.items()):
            report(done / len(outputs))
            temporary = stack.enter_context(atomic_path(path, result.input_files()))
            writers[role](temporary, report.span(done / len(outputs), (done + 1) / len(outputs)))
        report(1.0)
