"""The bundled chignolin simulations. ``data/README.md`` says how they were made."""

from pathlib import Path

from mdwidgets.checks import check_choice
from mdwidgets.io import Trajectory, load

DATA = Path(__file__).parent / "data"
FORCE_FIELDS = ("ff96", "ff99sb-ildn")


def chignolin(force_field: str = "ff96") -> Trajectory:
    """150 ns of chignolin (GYDPETGTWG) at 330 K: 10,000 frames of 138 atoms, 15 ps apart.

    Parameters
    ----------
    force_field
        ``"ff96"`` folds 19 times. ``"ff99sb-ildn"`` folds three times, then sits in a
        non-native trap from 91 ns on. Both are teaching data, in implicit solvent.
    """
    name = check_choice("force_field", force_field, FORCE_FIELDS)
    return load(DATA / f"chignolin-{name}.xtc", top=DATA / "chignolin.pdb")


def chignolin_native() -> Trajectory:
    """The folded hairpin as one frame: frame 7761 of the ff96 run, 0.44 Å from PDB entry 1UAO."""
    return load(DATA / "chignolin.pdb")
