"""The frames behind a trajectory and its views."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from mdwidgets.errors import DataError
from mdwidgets.io.frames import as_array
from mdwidgets.io.residues import find_residues
from mdwidgets.io.selection import System


class Dataset:
    def __init__(self, parts: list[Any], files: list[str], top: str | None) -> None:
        self.xyz = np.concatenate([part.xyz for part in parts]) * np.float32(10)
        self.n_frames, self.n_atoms = self.xyz.shape[:2]
        self.files, self.top = tuple(files), top
        self.input_files = [*files, *([top] if top else [])]
        self.name = Path(files[0]).stem if files else "trajectory"
        self.notes = self.warnings = ()
        first, topology = self.xyz[0], parts[0].topology
        table = find_residues(topology, lambda a, b: float(np.linalg.norm(first[a] - first[b])))
        self.system = System(topology, table)
        self.select = self.system.select
        self.timeline = self
        self.run_starts = np.cumsum([0] + [len(part) for part in parts[:-1]]).tolist()
        self.time = np.concatenate([part.time for part in parts]).astype(float)
        timed = self.n_frames > 1 and not (files and files[0].endswith((".pdb", ".dcd")))
        self.timestep = float(self.time[1] - self.time[0]) if timed else None
        self.identity = hashlib.sha1(self.xyz).hexdigest()

    def time_of(self, frames: Any) -> Any:
        return None if self.timestep is None else self.time[as_array(frames)]

    def locate(self, frame: int) -> Any:
        run = int(np.searchsorted(self.run_starts, frame, "right")) - 1
        return self.files[run] if self.files else None, frame - self.run_starts[run], run

    def read(self, atoms: Any, frames: Any, progress: Any) -> Any:
        xyz = np.ascontiguousarray(self.xyz[np.ix_(as_array(frames), atoms)])
        if not np.isfinite(xyz).all():
            raise DataError("The coordinates are not finite.")
        return xyz

    def describe(self) -> dict[str, Any]:
        top = {"path": self.top} if self.top else None
        files = [{"path": file} for file in self.files]
        return {"name": self.name, "files": files, "topology": top, "fingerprint": self.identity}

    def close(self) -> None:
        pass
