"""The choices in making an ensemble, for the functions, the controls and the flags alike."""

from mdwidgets.checks import Setting, check_flag, one_of, whole

_OFFSET = whole(-(10**6), 10**6)

SETTINGS = {
    "averaging": Setting(one_of(("linear", "r6")), "How distances are averaged"),
    "stereo": Setting(
        one_of(("names", "geometry")),
        "Tell HB2 from HB3 by the topology's names, or by where they sit",
        optional=True,
    ),
    "residue_offset": Setting(_OFFSET, "Added to the measurements' residue numbers"),
    "stride": Setting(whole(), "Predict from every n-th frame of each state"),
    "assign": Setting(check_flag, "Let skipped frames join their nearest clusters"),
}
