"""The ways to make an `Ensemble` from files, tables and trajectories."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mdwidgets.analysis.codegen import short_call
from mdwidgets.analysis.ensemble.settings import checked_options
from mdwidgets.analysis.result import read_saved
from mdwidgets.errors import DataError, FileError, warn

if TYPE_CHECKING:
    from mdwidgets.analysis.ensemble.sources.origin import Draft
    from mdwidgets.io.atomic import PathLike
    from mdwidgets.runtime.progress import ProgressCallback


class Constructors:
    """The base of `Ensemble`. Each reader is imported when it is first used."""

    @classmethod
    def open(
        cls,
        path: PathLike,
        measurements: Any = None,
        *,
        prior: Any = None,
        energies: Any = None,
        energy_unit: str | None = None,
        temperature: float = 300,
        averaging: str | None = None,
        offset: int | None = None,
        stereo: str | None = None,
        per_frame: Any = None,
        progress: ProgressCallback | None = None,
    ) -> Self:
        """Open whatever a path holds.

        That may be a saved ensemble or BICePs result, an ``.npz`` of arrays named like this
        class's parameters, a BICePs folder, a folder of tables, one table or workbook, or
        structures, each of which becomes a state: a file of models, or a folder of such files.

        Parameters
        ----------
        measurements
            For a path that holds only predictions or structures: what `read_measurements` takes.
        prior, energies, energy_unit, temperature, averaging, offset
            As for `from_tables`.
        stereo, per_frame
            For structures, as for `from_trajectory`.
        """
        options = checked_options(locals())
        from mdwidgets.analysis.ensemble.sources.files import open_path

        found = open_path(path, measurements, options, progress)
        return cls._from_saved(found) if isinstance(found, Path) else cls._from_draft(found)

    @classmethod
    def from_tables(
        cls,
        measurements: Any,
        predictions: Any = None,
        prior: Any = None,
        *,
        energies: Any = None,
        energy_unit: str | None = None,
        temperature: float = 300,
        macrostates: Any = None,
        averaging: str | None = None,
        offset: int | None = None,
        name: str | None = None,
    ) -> Self:
        """Pair measurements with predictions that were made elsewhere.

        Parameters
        ----------
        measurements
            What `read_measurements` takes.
        predictions
            A table with a row for each state and a column for each observable, matched by label,
            by residue and atom, or else in order; an array; BME's calculation file; or the shifts
            of SPARTA+, SHIFTX2 or MDTraj. A list holds one for each file of measurements. Leave
            it out if `measurements` has a column for each state, or a sheet ``predictions``.
        prior, macrostates
            A value for each state: a table, a sequence or a dict. Either may instead be a
            column of `predictions`.
        energies
            In place of `prior`, and in the same forms: each state's free energy.
        energy_unit, temperature
            kT, kcal/mol, kJ/mol, hartree, eV or J, unless the file says which; and K.
        averaging
            How distances mix across states: ``"linear"`` or ``"r6"``. By default r⁻⁶ for a
            restraint file or bounds, and linearly, as published, for a plain table of values.
        offset
            Added to the measurements' residue numbers. By default the sequences are lined up.
        """
        options = checked_options(locals())
        from mdwidgets.analysis.ensemble.sources.tables import from_tables

        return cls._from_draft(from_tables(measurements, predictions, options))

    @classmethod
    def from_biceps_folder(
        cls,
        folder: PathLike,
        prior: Any = None,
        *,
        energies: Any = None,
        energy_unit: str | None = None,
        temperature: float = 300,
        macrostates: Any = None,
        averaging: str | None = None,
        name: str | None = None,
        progress: ProgressCallback | None = None,
    ) -> Self:
        """Read the BICePs package's ``0.noe``, ``0.J``, ``0.cs_H``, … without running their code.

        The options are as for `from_tables`. By default the prior and the macrostates come from
        ``*_pops.csv`` (or ``*_energies.csv``) and ``*_assignments.csv`` one level up.
        """
        options = checked_options(locals())
        from mdwidgets.analysis.ensemble.sources.files import from_biceps_folder

        return cls._from_draft(from_biceps_folder(folder, options, progress))

    @classmethod
    def from_trajectory(
        cls,
        traj: Any,
        clustering: Any,
        measurements: Any,
        *,
        prior: Any = None,
        energies: Any = None,
        energy_unit: str | None = None,
        temperature: float = 300,
        macrostates: Any = None,
        per_frame: Any = None,
        averaging: str | None = None,
        karplus: str | tuple[float, float, float] = "Bax2007",
        stereo: str | None = None,
        offset: int | None = None,
        residue_offset: int = 0,
        stride: int = 1,
        assign: bool = True,
        name: str | None = None,
        progress: ProgressCallback | None = None,
        client: Any = None,
    ) -> Self:
        """Make each cluster a state, and predict NOE distances and couplings from its frames.

        Parameters
        ----------
        clustering
            A label for each frame (-1 for none), a `resolution_relevance` or `metastable_states`
            result, or its ``partition(k)``.
        measurements
            What `read_measurements` takes. A table names its atoms in ``res1``, ``atom1``,
            ``res2`` and ``atom2``.
        prior, energies, energy_unit, temperature
            As for `from_tables`. By default the prior is each cluster's share of the frames, or
            of ``traj.weights``.
        macrostates
            One for each state, or one for each frame, of which a state takes the commonest.
            By default those of the partition, if it came from `metastable_states`.
        per_frame
            A predictor's values: a row for each frame and a column for each observable, or the
            shifts of SPARTA+, SHIFTX2 or MDTraj.
        averaging
            Over frames and states: ``"linear"`` or ``"r6"``. By default r⁻⁶ for a restraint file
            or bounds, and linearly, as published, for a plain table of values.
        karplus
            Bax2007, Bax1997, Ruterjans1999, Habeck, Vuister, Pardi, or (A, B, C) in Hz.
        stereo
            How to tell HB2 from HB3: by the topology's ``"names"``, or by ``"geometry"``. By
            default a restraint file goes by geometry, and a table by names, with a warning where
            geometry disagrees.
        offset, residue_offset
            Added to the measurements' residue numbers. Unless one is given, the sequences are
            lined up. They differ only in that ``offset=0`` counts as given.
        stride
            Predict from every `stride`-th frame of each state.
        assign
            Whether frames that a strided clustering skipped join their nearest clusters.
        progress, client
            A callback, and a ``dask.distributed.Client`` to spread blocks of frames over.
        """
        options = checked_options(locals() | {"assign": assign or False})
        from mdwidgets.analysis.ensemble.sources.trajectory import from_trajectory

        return cls._from_draft(
            from_trajectory(traj, clustering, measurements, options, progress, client)
        )

    def with_measurements(
        self,
        measurements: Any = None,
        *,
        progress: ProgressCallback | None = None,
        client: Any = None,
        **options: Any,
    ) -> Self:
        """The same states and prior against other measurements, predicted from the same frames.

        Parameters
        ----------
        measurements
            What `read_measurements` takes. None reads the present ones again, and keeps the
            options that are not given.
        options
            ``per_frame``, ``averaging``, ``karplus``, ``stereo``, ``offset`` and ``stride``, as
            for `from_trajectory`. ``karplus`` and ``stride`` hold for new measurements too.
        """
        from mdwidgets.analysis.ensemble.sources.again import with_measurements

        return self._from_draft(with_measurements(self, measurements, options, progress, client))

    def _made_by(self, code: str | None) -> Self:
        """Record the call that makes this new ensemble, if there is one, and return it."""
        own: Any = self
        inputs = {key: value for key, value in own.inputs.items() if key != "code"}
        self.__dict__["inputs"] = inputs | ({"code": (code, own.identity)} if code else {})
        return self

    @classmethod
    def _from_draft(cls, draft: Draft) -> Self:
        try:
            ensemble = cls(**draft.fields)
        except DataError as error:
            if draft.source:
                raise DataError(f"{draft.source}: {error}") from None
            raise
        for message in draft.warnings:
            warn(message)
        return ensemble._made_by(draft.code)

    @classmethod
    def _from_saved(cls, file: Path) -> Self:
        content = read_saved(file)
        ensemble: Any = getattr(content, "ensemble", content)
        if cls not in type(ensemble).__mro__:
            raise FileError(f"{file} holds no ensemble. Open a result with mdw.load_result().")
        ensemble.inputs.pop("states", None)  # its call may name files that are gone
        ensemble.inputs.setdefault("files", []).append({"path": str(file)})
        for message in ensemble.warnings:
            warn(message)
        return ensemble._made_by(short_call("Ensemble.open", str(file)))
