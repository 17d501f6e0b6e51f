"""Write frames to a file a block at a time, in the format that its name asks for."""

from pathlib import Path

from mdwidgets.arrays import Ints
from mdwidgets.errors import FileError, SettingError, warn
from mdwidgets.io.atomic import PathLike, atomic_path
from mdwidgets.io.formats import writers
from mdwidgets.io.formats.files import SourceFile
from mdwidgets.io.formats.kinds import PACKED, kind_by_name
from mdwidgets.io.formats.readers import READERS
from mdwidgets.io.system.selection import Selection
from mdwidgets.io.trajectory.dataset import Dataset
from mdwidgets.io.trajectory.frames import Frames
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import in_blocks

FORMATS = ("xtc", "trr", "dcd", "nc", "pdb", "gro", "xyz")

_TEXT = ("pdb", "gro", "xyz")


def write(
    path: PathLike,
    dataset: Dataset,
    frames: Frames,
    select: Selection,
    timestep: float | None,
    progress: ProgressCallback | None,
) -> None:
    """Write some frames. `timestep` is None unless they are evenly spaced ones of one run."""
    kind = kind_by_name(Path(path))
    if kind not in FORMATS or Path(path).suffix.lower() in PACKED:
        raise SettingError(
            f"Cannot write {Path(path).name}. End the name in .{', .'.join(FORMATS[:-1])} "
            f"or .{FORMATS[-1]}."
        )
    atoms = dataset.selector.select(select, minimum=1)
    blocks = _blocks(dataset, frames, atoms, 128 if kind in _TEXT else 16, progress)
    with atomic_path(path, dataset.input_files) as temporary:
        if kind == "dcd":
            clock = _clock(dataset, frames, timestep)
            writers.write_dcd(temporary, blocks, len(frames), len(atoms), clock)
        elif kind in _TEXT:
            part = dataset.system.columns.subset(atoms.tolist())
            if kind == "pdb":
                text = writers.pdb_models(part.to_mdtraj(), blocks)
            elif kind == "gro":
                names = [(name, *part.residues[residue][:2]) for name, _, residue in part.atoms]
                text = writers.gro_frames(names, blocks)
            else:
                text = writers.xyz_frames([symbol for _, symbol, _ in part.atoms], blocks)
            with temporary.open("w", encoding="ascii", errors="replace", newline="\n") as stream:
                stream.writelines(text)
        else:
            writers.write_with_mdtraj(temporary, kind, blocks)
            # MDTraj's writers do not notice a full disk when they close the file.
            if READERS[kind](SourceFile(temporary)).n_frames != len(frames):
                raise FileError(f"Could not write all of {path}. Check the disk's free space.")


def _blocks(
    dataset: Dataset,
    frames: Frames,
    atoms: Ints,
    atom_bytes: int,
    progress: ProgressCallback | None,
) -> writers.Blocks:
    report = Progress(progress, label="Writing")
    for block in in_blocks(range(len(frames)), atom_bytes * len(atoms)):
        report(block.start / len(frames))
        own = frames[block.start : block.stop]
        yield dataset.read(atoms, own, None), dataset.timeline.time_of(own)
    report(1.0)


def _clock(dataset: Dataset, frames: Frames, timestep: float | None) -> tuple[float, float] | None:
    if (first := dataset.timeline.time_of(frames[:1])) is None:
        return None
    if timestep or len(frames) == 1:
        return first[0], timestep or abs(first[0]) or 1.0
    warn("A DCD file holds only evenly spaced times, so these are lost. XTC would keep them.")
    return None
