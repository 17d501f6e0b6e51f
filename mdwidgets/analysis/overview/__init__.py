"""What everyone looks at first: RMSD, size, contacts, RMSF, secondary structure and PCA."""

from mdwidgets.analysis.overview.compute import overview
from mdwidgets.analysis.overview.result import OverviewResult

__all__ = ["OverviewResult", "overview"]
