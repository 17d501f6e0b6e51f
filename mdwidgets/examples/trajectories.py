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


def chignolin_replicas() -> Trajectory:
    """Three independent ff96 runs from the same extended chain: `chignolin`, and two of 100 ns.

    Returns
    -------
    Trajectory
        23,332 frames of 138 atoms, 15 ps apart. ``run_bounds`` tells the runs apart.
    """
    files = [DATA / f"chignolin-ff96{suffix}.xtc" for suffix in ("", "-2", "-3")]
    return load(files, top=DATA / "chignolin.pdb", runs="independent", sort_files=False)


def chignolin_native() -> Trajectory:
    """The folded hairpin as one frame: frame 7761 of the ff96 run, 0.44 Å from PDB entry 1UAO."""
    return load(DATA / "chignolin.pdb")
