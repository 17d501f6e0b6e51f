"""Trajectories as plain values, which saved results keep and every later release must read.

A description has these keys:

``format``
    1.
``name``, ``n_frames``, ``n_atoms``
    Of the view, for display.
``anchor``
    What the selection ``"ca"`` takes, such as C4′, for display. Absent if that is Cα.
``files``
    A record for each source in the order given: ``path``, ``size`` and ``fingerprint``, and for
    a bundled file its name as ``example``. Data in memory has only a fingerprint, and a
    loaded trajectory has that and its own description as ``trajectory``.
``topology``
    Such a record, or ``fingerprint`` and ``columns``, or None if the first file has its own.
``atoms``
    The indices in the files of the topology's atoms, or None for all.
``options``, ``pieces``
    The options of `load`, and how the files were joined (see `Piece`).
``frames``, ``weights``
    The view: ``start``, ``stop`` and ``step`` or a list of frames, and a list or None.
"""

from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from mdwidgets.io.formats.base import Reader
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.system.topology import TopologyTable
from mdwidgets.io.trajectory.dataset import Dataset
from mdwidgets.io.trajectory.sources import LoadedReader
from mdwidgets.io.trajectory.spec import Options
from mdwidgets.quoting import Code, call

FORMAT = 1
EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "data"

_REPLICAS = ("chignolin-ff96.xtc", "chignolin-ff96-2.xtc", "chignolin-ff96-3.xtc", "chignolin.pdb")
_EXAMPLE_CALLS = {
    ("chignolin-ff96.xtc", "chignolin.pdb"): "chignolin()",
    ("chignolin-ff99sb-ildn.xtc", "chignolin.pdb"): "chignolin('ff99sb-ildn')",
    ("chignolin.pdb",): "chignolin_native()",
}

Description = Mapping[str, Any]


def describe(dataset: Dataset) -> dict[str, Any]:
    """The part of a description that all views share."""
    spec, top = dataset.spec, dataset.spec.topology
    topology = _record(top) if isinstance(top, SourceFile) else None
    if isinstance(top, TopologyTable):
        topology = {"fingerprint": top.fingerprint}
        if spec.on_disk:
            tables = {f.name: getattr(top, f.name) for f in fields(top)}
            topology["columns"] = {
                name: [row if isinstance(row, str) else list(row) for row in rows]
                for name, rows in tables.items()
            }
    anchor = dataset.system.anchor_name
    return ({} if anchor == "Cα" else {"anchor": anchor}) | {
        "format": FORMAT,
        "name": dataset.name,
        "n_atoms": len(dataset.system.columns.atoms),
        "files": list(map(_record, spec.sources)),
        "topology": topology,
        "atoms": None if spec.atoms is None else list(spec.atoms),
        "options": asdict(spec.options),
        "pieces": [list(piece) for piece in dataset.timeline.pieces],
    }


def frames_of(description: Description) -> range | list[int]:
    """The view's frames, as numbers in the whole trajectory."""
    frames = description["frames"]
    if isinstance(frames, Mapping):
        return range(frames["start"], frames["stop"], frames["step"])
    return list(map(int, frames))


def trajectory_code(description: Description) -> str:
    """An expression that recreates the trajectory described. See `Trajectory.python_code`."""
    code, frames = _root_code(description), frames_of(description)
    if description["weights"] is not None:
        return call(f"{code}.take", frames, weights=description["weights"])
    if not isinstance(frames, range) or frames.step < 0:
        return call(f"{code}.take", frames)
    total = sum(stop - start for _, start, stop, *_ in description["pieces"])
    stop = "" if frames[-1] + frames.step >= total else frames[-1] + 1
    view = f"{frames.start or ''}:{stop}" + (f":{frames.step}" if frames.step > 1 else "")
    return code if view == ":" else f"{code}[{view}]"


def _record(file: SourceFile | Reader) -> dict[str, Any]:
    if isinstance(file, Reader):
        return file.record() if isinstance(file, LoadedReader) else {"fingerprint": file.key}
    record = {"path": str(file.path), "size": file.size, "fingerprint": file.fingerprint}
    return record | {"example": file.name} if file.path.parent == EXAMPLES else record


def _root_code(description: Description) -> str:
    files, top = description["files"], description["topology"]
    records = [*files, *filter(None, [top])]
    if not _on_disk(description):
        return "mdw.load(traj).root"  # frames count in the root, and traj may be a view of it
    chosen, usual = asdict(Options(**description["options"])), asdict(Options())
    options = {name: value for name, value in chosen.items() if value != usual[name]}
    if "trajectory" in files[0]:
        return call("mdw.load", [Code(trajectory_code(f["trajectory"])) for f in files], **options)
    names = tuple(record.get("example") for record in records)
    if not options and names in _EXAMPLE_CALLS:
        return f"mdw.examples.{_EXAMPLE_CALLS[names]}"
    if names == _REPLICAS and options == {"runs": "independent", "sort_files": False}:
        return "mdw.examples.chignolin_replicas()"
    paths = [record["path"] for record in files]
    topology = {"top": top["path"]} if top else {}
    return call("mdw.load", paths if paths[1:] else paths[0], **topology, **options)


def _on_disk(description: Description) -> bool:
    records = [*description["files"], *filter(None, [description["topology"]])]
    return all(_on_disk(r["trajectory"]) if "trajectory" in r else "path" in r for r in records)
