"""An ensemble's states against other measurements, or the same ones read another way."""

from typing import Any

from mdwidgets.analysis.codegen import short_call
from mdwidgets.analysis.ensemble.forward.geometry import Members
from mdwidgets.analysis.ensemble.settings import FORWARD, checked_options
from mdwidgets.analysis.ensemble.sources.clustering import States
from mdwidgets.analysis.ensemble.sources.origin import Draft, Origin, arguments, file_argument
from mdwidgets.analysis.ensemble.sources.trajectory import predict
from mdwidgets.errors import DataError, SettingError
from mdwidgets.quoting import Code
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.text import listed

_LASTING = ("karplus", "stride")


def with_measurements(
    ensemble: Any,
    measurements: Any,
    given: dict[str, Any],
    progress: ProgressCallback | None,
    client: Any,
) -> Draft:
    """See `Ensemble.with_measurements`."""
    if unknown := given.keys() - {*FORWARD}:
        raise SettingError(f"with_measurements takes {listed(FORWARD, 9)}, not {min(unknown)}.")
    if ensemble.frames is None:
        raise DataError("These states have no frames. Use Ensemble.from_trajectory().")
    traj, code = ensemble.open_trajectory(), ensemble.python_code()
    kept = ensemble.inputs.get("states", {})
    # The first call gives the same states, unless dataclasses.replace has changed them since.
    first = None if code == "ensemble" else kept.get("code") or code
    if measurements is None:
        measurements, options = _present(ensemble, given)
        # None is written out, because here it undoes an earlier choice.
        sources, own = [], {name: Code("None") for name in given}
    else:
        before = ensemble.inputs.get("options", {})
        options = checked_options({name: before[name] for name in _LASTING if before} | given)
        sources, own, code = [file_argument(measurements)], {}, first or code
    own |= {name: options[name] for name, value in given.items() if value is not None}
    own |= arguments({"per_frame": given.get("per_frame")})
    call = short_call("with_measurements", *sources, **own)
    weights = None if traj.weights is None else traj.weights[ensemble.frames]
    states = States(
        Members(ensemble.frames, ensemble.frame_states, weights),
        list(ensemble.state_names),
        ensemble.prior,
        ensemble.macrostates,
        ensemble.medoids,
        ensemble.macrostate_names,
    )
    files = [each["path"] for each in ensemble.inputs.get("files", [])]
    origin = Origin(files, [], list(kept.get("notes", [])), list(kept.get("warnings", [])))
    options["name"] = ensemble.name
    fields = predict(
        traj, lambda _: states, measurements, options, origin, Progress(progress), client
    )
    origin.inputs["states"] = {**kept, "code": None if given.keys() & {*_LASTING} else first}
    return origin.draft(call and code + call.removeprefix("mdw"), **fields)


def _present(ensemble: Any, given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The measurements and options that made `ensemble`, of which a saved one has only files."""
    if ensemble._given is not None:
        measurements, options = ensemble._given
    else:
        measurements = ensemble.inputs.get("measurements", {}).get("sources")
        options = ensemble.inputs.get("options", {})
        if not measurements:
            raise DataError("This ensemble has no file of its measurements. Give them again.")
        if options.get("per_frame") is True and "per_frame" not in given:
            raise DataError("This ensemble has no file of its predictions. Give per_frame= again.")
    return measurements, checked_options({**options, **given})
