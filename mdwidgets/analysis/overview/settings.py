"""The settings, which serve the function, the traits and the flags."""

import numbers
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from mdwidgets.analysis.sampling import FIT, SELECT
from mdwidgets.checks import Setting, frame_or_file, or_auto
from mdwidgets.errors import SettingError
from mdwidgets.io import as_trajectory


def _check_reference(name: str, value: Any) -> Any:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str | os.PathLike):
        return str(Path(value).expanduser().absolute())
    if isinstance(value, dict) and value.keys() == {"name", "atoms", "xyz"}:
        return value  # a structure that has no file, as a result records it
    if isinstance(value, numbers.Number | dict | list | tuple) or hasattr(value, "dtype"):
        raise SettingError(
            f"{name} must be a frame number, a structure or its file, not {value!r:.80}."
        )
    return as_trajectory(value)


SETTINGS: dict[str, Setting] = {
    "reference": Setting(
        _check_reference,
        "For the RMSD and contacts: a frame number, a structure's file, or empty for a typical "
        "frame",
        optional=True,
        option={
            "type": or_auto(frame_or_file),
            "metavar": "FRAME|FILE",
            "help": "The structure for the RMSD and the native contacts: a file, or a frame "
            "number, counted from 0 among those that --start, --stop and --step leave. The "
            "default is a typical frame of the most populated region.",
        },
    ),
    "select": replace(SELECT, help="The atoms of the RMSD, the RMSF and the PCA"),
    "fit": FIT,
}
