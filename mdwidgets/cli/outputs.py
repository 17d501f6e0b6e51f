"""A command's saved result, table, figure and frames: where they go, and writing them."""

import argparse
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.errors import FileError, SettingError
from mdwidgets.io.atomic import atomic_path, check_writable
from mdwidgets.io.tables.csv_out import Table, write_csv
from mdwidgets.io.trajectory.writing import FORMATS
from mdwidgets.runtime.progress import Progress

Outputs = dict[str, Path]


def output_paths(options: argparse.Namespace, command: str) -> Outputs:
    """The paths by role, settled before any work so that a long run cannot fail for them."""
    prefix = options.output.removesuffix(".npz")
    if prefix.replace(os.sep, "/").rpartition("/")[2] in ("", ".", "..", "~"):  # only a folder
        prefix = str(Path(prefix, command))
    names = {"result": "npz", "table": "csv", "figure": options.figure}
    paths = {role: Path(f"{prefix}.{suffix}") for role, suffix in names.items()}
    if (frames := getattr(options, "write", None)) is not None:
        paths["frames"] = Path(frames)
        if paths["frames"].suffix.lower()[1:] not in FORMATS:
            raise SettingError(
                f"--write needs a name such as frames.pdb or frames.xtc, not '{frames}'."
            )
    targets: dict[Path, Path] = {}
    for path in paths.values():
        target = check_writable(path)
        if target.exists() and not options.force:
            raise FileError(f"{path} exists. Give another --output, or --force to replace it.")
        if (other := targets.setdefault(target, path)) != path:
            raise FileError(f"{other} and {path} are links to one file. Give another --output.")
    return paths


def protect(outputs: Outputs, inputs: list[str]) -> None:
    """Raise `FileError` if an output would replace an input, by whatever name."""
    for path in outputs.values():
        check_writable(path, inputs)


def write_outputs(result: Any, outputs: Outputs, panel: str | None, report: Progress) -> None:
    """All the outputs take their names together, after the last has been written."""
    from mdwidgets.plots.catalogue import panels_of
    from mdwidgets.plots.static import save_figure

    panels = panels_of(result)
    title = next((name for name in panels if name.lower() == (panel or name).lower()), None)
    if title is None:  # not worth losing a long run for
        title = next(iter(panels))
        print(f"warning: drew {title}, as --panel is none of {', '.join(panels)}.", file=sys.stderr)

    writers: dict[str, Any] = {
        "result": lambda path, _: result.save(path),
        "table": lambda path, _: write_csv(path, _table(result)),
        "figure": lambda path, _: save_figure(panels[title](result), path),
        "frames": result._write_frames if "frames" in outputs else None,
    }
    with ExitStack() as stack:
        for done, (role, path) in enumerate(outputs.items()):
            report(done / len(outputs))
            temporary = stack.enter_context(atomic_path(path, result.input_files()))
            writers[role](temporary, report.span(done / len(outputs), (done + 1) / len(outputs)))
        report(1.0)


def _table(result: Any) -> Table:
    """The result's table and, where only part of the files was read, its frames' numbers there."""
    table = dict(result.table())
    columns = [name for name in ("frame", "nearest_frame") if name in table]
    if columns:
        sources = result.open_trajectory().source_frames
        if not np.array_equal(sources, np.arange(len(sources))):
            for name in columns:
                table.setdefault(f"source_{name}", sources[table[name]])
    return table
