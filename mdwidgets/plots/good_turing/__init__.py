"""The figures of `good_turing`."""

from mdwidgets.plots.good_turing.course import novelty, rmsd_map
from mdwidgets.plots.good_turing.curves import curve, lag_plot, split_half
from mdwidgets.plots.good_turing.outlook import forecast, runs
from mdwidgets.plots.spec import Panels

PANELS: Panels = {
    "Forecast": forecast,
    "Runs": runs,
    "Curve": curve,
    "Lags": lag_plot,
    "Split half": split_half,
    "Novelty": novelty,
    "RMSD map": rmsd_map,
}

MAIN = {
    "Forecast": "Left: the share of a new run that would lie further than the threshold from every "
    "frame seen, against the amount of simulation. The line is measured where solid and "
    "extrapolated where dashed, and the band is its 95% interval. Right: the share of frames "
    "beyond any RMSD from the rest of the data (blue), and from a strided sample of them (grey).",
    "Runs": "Left: the share of each run that lies further than the threshold from all other runs. "
    "Right: the share of the run in each row that lies within the threshold of the run in each "
    "column. A pale row is a run that went where the others did not.",
    "Curve": "The Good–Turing probability that the next independent structure lies further than a "
    "given RMSD from all structures of a strided sample. Thin lines are the stride's offsets and "
    "the thick one their mean. The doubling RMSD is the largest distance in any of them.",
    "Novelty": "The RMSD from each sampled frame to the nearest earlier one, with its running "
    "median and a colour for each run. A late peak is a structure that was found late.",
}
EMPTY = {
    "Runs": lambda result: result.held_out is None or result.held_out.by_run is None,
    "Lags": lambda result: result.lags is None,
    "Split half": lambda result: result.split_half is None,
}
