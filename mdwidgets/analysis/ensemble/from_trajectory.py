"""The ensemble that the Explorer hands from its clusters to BICePs."""

from typing import Any

from mdwidgets.analysis.codegen import signature
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.analysis.ensemble.measurements.table import are_several, read_measurements
from mdwidgets.analysis.ensemble.settings import checked_options
from mdwidgets.analysis.ensemble.sources.trajectory import trajectory_call
from mdwidgets.analysis.relevance import Partition
from mdwidgets.io import Trajectory
from mdwidgets.io.tables.table import is_path
from mdwidgets.quoting import Code, literal
from mdwidgets.runtime.progress import ProgressCallback


def from_clusters(
    traj: Trajectory,
    partition: Partition,
    measurements: Any,
    progress: ProgressCallback,
    **options: Any,
) -> Ensemble:
    """The ensemble of a hand-over. The user never held it, so its code is always the whole call."""
    ensemble = Ensemble.from_trajectory(traj, partition, measurements, **options, progress=progress)
    if not (is_path(measurements) or are_several(measurements) or signature(measurements)):
        table = read_measurements(measurements).tables[0]
        measurements = Code(literal({name: table.texts(at) for at, name in enumerate(table.names)}))
    code = trajectory_call(traj, partition, measurements, checked_options(options))
    return ensemble._made_by(code)
