"""What every result has in common: settings, inputs, warnings, a table and a saved form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, ClassVar, Self

from mdwidgets.analysis.codegen import script
from mdwidgets.analysis.sampling import FrameTimes
from mdwidgets.arrays import Doubles, Frozen, is_numbers
from mdwidgets.errors import FileError, warn
from mdwidgets.io import Trajectory, reopen
from mdwidgets.io.archive import TRANSIENT, read_archive, write_archive
from mdwidgets.io.atomic import PathLike
from mdwidgets.io.tables.csv_out import Table, write_csv
from mdwidgets.io.trajectory.description import trajectory_code
from mdwidgets.io.trajectory.view import selection_warnings
from mdwidgets.methods import METHODS


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(Frozen):
    """The frozen outcome of an analysis.

    Attributes
    ----------
    settings
        The function's keyword arguments, as plain values that reproduce the result.
    inputs
        What was analysed. ``inputs["trajectory"]`` is `Trajectory.describe`, if there was one.
    warnings
        The text of each `AnalysisWarning` that applies.
    timeline
        The time, run and original number of any frame, or None if there was no trajectory.
    source
        The trajectory, unless the result was loaded from a file; see `open_trajectory`.
    """

    function: ClassVar[str]
    """The name in ``mdwidgets`` of the function that returns this result."""

    citation: ClassVar[str]

    settings: Mapping[str, Any]
    inputs: Mapping[str, Any]
    warnings: tuple[str, ...] = ()
    timeline: FrameTimes | None = None
    source: Trajectory | None = field(default=None, metadata=TRANSIENT)

    @property
    def finding(self) -> str:
        """The answer, in a plain sentence or two."""
        raise NotImplementedError

    @property
    def time(self) -> Doubles | None:
        """(frames,): the time in ps of each of ``frames``, or None if there are no times.

        A result without ``frames`` gives those of its whole trajectory.
        """
        if self.timeline is None:
            return None
        frames = getattr(self, "frames", None)
        return self.timeline.time_of(range(self.timeline.n_frames) if frames is None else frames)

    def table(self) -> Table:
        """The main numbers as named columns, ready for ``pandas.DataFrame``."""
        raise NotImplementedError

    def to_dataframe(self) -> Any:
        """`table` as a ``pandas.DataFrame``."""
        import pandas

        return pandas.DataFrame(dict(self.table()))

    def plot(self, panel: str | None = None) -> Any:
        """Draw one of its panels, with no widget or browser.

        Parameters
        ----------
        panel
            A title, as in the widget. None takes the main one.

        Returns
        -------
        matplotlib.figure.Figure
            To restyle through its ``axes``, and to write with ``savefig``.
        """
        return _drawing("static").figure_of(_drawing("catalogue").panel_of(self, panel))

    def python_code(self) -> str:
        """A script that reproduces this result. A trajectory in memory is ``traj``."""
        code = trajectory_code(self.inputs["trajectory"])
        return script(self.function, "traj", code, self.settings)

    def save(self, path: PathLike) -> None:
        """Write everything to one versioned ``.npz`` file, for `load_result`."""
        write_archive(path, self, self.input_files())

    def write_csv(self, path: PathLike) -> None:
        """Write `table` as CSV."""
        write_csv(path, self.table(), self.input_files())

    def input_files(self) -> list[str]:
        """The files that were analysed, which no output may replace."""
        return paths_in(self.inputs)

    def open_trajectory(self) -> Trajectory:
        """The trajectory that was analysed, reopened from its files if the result was loaded.

        Raises `FileError` if it has moved or changed, or never was a file.
        """
        if self.source is not None:
            return self.source
        if not self.inputs.get("trajectory"):
            raise FileError("This result was not computed from a trajectory.")
        return reopen(self.inputs["trajectory"])

    def announced(self) -> Self:
        """Issue the result's warnings and return it: the last step of every analysis."""
        issued = () if self.source is None else self.source.warnings  # by `load`
        for message in self.warnings:
            if message not in issued:
                warn(message)
        if (traj := self.source) is None:
            return self
        # `Trajectory.select` has issued these, but widgets and saved results show only their own.
        chosen = (self.settings.get(name) for name in ("select", "fit"))
        more = [text for select in chosen for text in selection_warnings(traj, select)]
        kept = tuple(dict.fromkeys([*self.warnings, *more]))
        return replace(self, warnings=kept) if more else self

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.finding}>"

    def _repr_html_(self) -> str:
        content = _drawing("catalogue").panel_of(self)
        words = [self.finding, *(f"⚠ {message}" for message in self.warnings)]
        return str(_drawing("html").summary(words, content, _drawing("static").picture_of(content)))


def _drawing(name: str) -> Any:
    """A module of the layer above, which a result needs only when it is asked for a picture."""
    return import_module(f"mdwidgets.plots.{name}")


def load_result(path: PathLike) -> Any:
    """Open a result written by its ``save`` method, with this release or any earlier one.

    The trajectory is not needed, and no code in the file is run.

    Returns
    -------
    Result
        Of the same class as the one that was saved.
    """
    content = read_saved(path)
    if not isinstance(content, Result):
        opener = "Ensemble.open" if type(content).__name__ == "Ensemble" else "Explorer.load"
        raise FileError(f"{path} holds no single result. Open it with mdw.{opener}().")
    return content


def read_saved(path: PathLike) -> Any:
    """The content of any file in the saved format."""

    def import_method(record_name: str) -> None:
        if (package := record_name.partition(".")[0]) in METHODS:
            METHODS[package].module("analysis")
        elif package == "estimate":
            import_module("mdwidgets.analysis.uncertainty")
        elif package == "explorer":
            import_module("mdwidgets.analysis.session")

    return read_archive(path, import_method)


def paths_in(node: Any) -> list[str]:
    """Every value stored under the key ``path``, at any depth."""
    if isinstance(node, Mapping):
        own = [node["path"]] if isinstance(node.get("path"), str) else []
        return own + paths_in(list(node.values()))
    if isinstance(node, tuple | list) and not is_numbers(node):
        return [path for item in node for path in paths_in(item)]
    return []
