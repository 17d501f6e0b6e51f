"""The choices in making an ensemble, for the functions, the controls and the flags alike."""

from collections.abc import Mapping
from typing import Any

from mdwidgets.checks import Setting, check_flag, check_settings, number, one_of, whole
from mdwidgets.errors import SettingError

ENERGY_UNITS = {
    "kT": None,
    "kcal/mol": 4184 / 6.02214076e23,
    "kJ/mol": 1000 / 6.02214076e23,
    "hartree": 4.3597447222e-18,
    "eV": 1.602176634e-19,
    "J": 1.0,
}
"""Each unit in joules for one molecule."""

_OFFSET = whole(-(10**6), 10**6)

SETTINGS = {
    "averaging": Setting(
        one_of(("linear", "r6")),
        "How distances are averaged; by default r⁻⁶ for restraints and bounds, else linearly",
        optional=True,
    ),
    "stereo": Setting(
        one_of(("names", "geometry")),
        "Tell HB2 from HB3 by the topology's names, or by where they sit",
        optional=True,
    ),
    "offset": Setting(
        _OFFSET,
        "Added to the measurements' residue numbers; by default found from the sequence",
        optional=True,
    ),
    "residue_offset": Setting(_OFFSET, "The same as offset"),
    "per_frame": Setting(
        lambda name, value: value,
        "A predictor's values for each frame: a table, or the output of SPARTA+ or SHIFTX2",
        optional=True,
    ),
    "energy_unit": Setting(
        one_of(ENERGY_UNITS), "The unit of the energies, if their file states none", optional=True
    ),
    "temperature": Setting(number(), "In K, for turning energies into populations"),
    "stride": Setting(whole(), "Predict from every n-th frame of each state"),
    "assign": Setting(check_flag, "Let skipped frames join their nearest clusters"),
}

DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("prior", "macrostates", "per_frame", "name")),
    **dict.fromkeys(("averaging", "stereo", "offset", "energies", "energy_unit")),
    **{"karplus": "Bax2007", "residue_offset": 0, "stride": 1, "assign": True, "temperature": 300},
}
"""Every option of the constructors of `Ensemble`."""

FORWARD = ("per_frame", "averaging", "karplus", "stereo", "offset", "stride")
"""The options that say how observables are predicted from frames, and not what the states are."""


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option, from those in `given`, which may be a function's ``locals()``."""
    options = DEFAULTS | {name: given[name] for name in DEFAULTS if name in given}
    options |= check_settings(SETTINGS, options)
    if shift := options["residue_offset"]:
        if options["offset"] not in (None, shift):
            raise SettingError("offset and residue_offset say the same thing. Give one of them.")
        options |= {"offset": shift, "residue_offset": 0}
    return options
