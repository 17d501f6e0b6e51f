"""A paragraph for a paper's methods section, from the settings of the results."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from mdwidgets._version import __version__
from mdwidgets.plots.report.checklist import amount


def methods_paragraph(results: Sequence[Any], cut: str) -> tuple[str, list[str]]:
    """The text, and the references that it cites by number. `cut` is a sentence, or empty."""
    references = list(dict.fromkeys(result.citation for result in results))
    said = [
        f"Trajectories were analysed with mdwidgets {__version__} and MDTraj {version('mdtraj')}."
    ]
    for result in results:
        if result.function == "overview":
            said += [f"The analysis used {amount(result)}.", cut]
        said.append(_sentences(result, f"[{references.index(result.citation) + 1}]"))
    return " ".join(filter(None, said)), references


def _sentences(result: Any, cited: str) -> str:
    settings, atoms = result.settings, _atoms(result)
    match result.function:
        case "overview":
            return (
                f"The RMSD of {atoms} to {result.reference_label}, the radius of gyration, the "
                f"fraction of that structure's contacts and secondary structure were computed "
                f"{cited}. Intervals are 95% confidence intervals that allow for correlation in "
                "time and for differences between runs."
            )
        case "good_turing":
            forecast = (
                f" The share of a new run over {result.threshold:g} Å from all frames was forecast "
                "by holding out blocks of the data."
                if result.held_out
                else ""
            )
            return (
                f"Sampling was assessed by Good–Turing statistics {cited} on the RMSD of {atoms}, "
                f"at a stride of {result.stride:,}.{forecast}"
            )
        case "folding_degree":
            return (
                f"Folding was described by each residue's folding degree {cited}, with free "
                f"energies at {settings['temperature']:g} K and intervals from a block bootstrap."
            )
        case "resolution_relevance":
            return (
                f"Frames were clustered by {settings['linkage']} linkage on the RMSD of {atoms}, "
                f"and the cuts were compared by resolution and relevance {cited}."
            )
        case "metastable_states" if result.lag is not None:
            return (
                f"Clusters were joined into {result.n_states} {result.kind} by PCCA+ {cited} on "
                f"their transitions at a lag of {result.lag:,} frames."
            )
        case "metastable_states":
            return f"The frames were cut into {result.n_states} groups by their geometry."
        case "reduce_trajectory":
            how = "by covering" if result.method == "cover" else f"segment by segment {cited}"
            metric = "RMSD" if result.d0 is None else f"TM-score (d0 = {result.d0:.2g} Å)"
            return f"{len(result.frames):,} representative frames were kept {how}, by {metric}."
        case "biceps":
            return (
                f"Populations were reweighted against the measurements by BICePs {cited}, with "
                f"this model: {result.model.rstrip('.')}."
            )
    return f"The function {result.function} was applied {cited}."


def _atoms(result: Any) -> str:
    settings, anchor = result.settings, (result.inputs.get("trajectory") or {}).get("anchor", "Cα")
    kinds = {"ca": anchor, "cb": "Cβ", "backbone": "backbone", "heavy": "heavy"}

    def named(selection: Any) -> str:
        if isinstance(selection, str):
            kind = kinds.get(selection.strip().lower())
            return f"the {kind} atoms" if kind else f"the atoms “{selection}”"
        return f"{len(selection):,} chosen atoms"

    words = named("ca" if settings.get("select") is None else settings["select"])
    fit = settings.get("fit")
    return words if fit is None else f"{words}, superposed on {named(fit)},"
