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
