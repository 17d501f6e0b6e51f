"""How the BICePs score settles as replicas or states are added."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps.layout import rows_by_type
from mdwidgets.analysis.biceps.posteriors import posteriors
from mdwidgets.analysis.biceps.ranking import Models, comparable_jobs, described
from mdwidgets.analysis.biceps.result import CITATION
from mdwidgets.analysis.biceps.settings import MAX_REPLICAS, Job, Options
from mdwidgets.analysis.biceps.wording import model_text, rounded_up
from mdwidgets.analysis.codegen import script
from mdwidgets.analysis.ensemble.ensemble import Ensemble
from mdwidgets.analysis.result import Result
from mdwidgets.arrays import Doubles, Ints
from mdwidgets.checks import check_choice, check_int
from mdwidgets.errors import SettingError, quiet
from mdwidgets.io.archive import record
from mdwidgets.io.tables.csv_out import Table
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress, ProgressCallback
from mdwidgets.runtime.resources import require_memory


@record("biceps.convergence")
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ScoreConvergence(Result):
    """Scores against the number of replicas or of states.

    Attributes
    ----------
    names
        The models' names.
    counts
        (counts,) the numbers of replicas or states, rising. ``settings["over"]`` says which.
    totals, errors
        (models, counts) the scores and their standard errors, in nats for each replica.
    model
        The likelihood and the forward model in words. Empty if saved by 0.1.0.
    excess
        The largest `BicepsResult.score_excess`, in nats.
    """

    function: ClassVar[str] = "score_convergence"
    citation: ClassVar[str] = CITATION

    names: tuple[str, ...]
    counts: Ints
    totals: Doubles
    errors: Doubles
    model: str = ""
    excess: float = 0.0

    @property
    def finding(self) -> str:
        """The last change in the score, and since when the winner has held."""
        over, changes = self.settings["over"], self.totals[:, -1] - self.totals[:, -2]
        subject = "the score changes by" if len(self.names) == 1 else "scores change by up to"
        text = (
            f"From {self.counts[-2]:,} to {self.counts[-1]:,} {over}, {subject} "
            f"{np.abs(changes).max():.2f} nats a replica."
        )
        if len(self.names) > 1:
            best = self.totals.argmin(axis=0)
            since = np.r_[-1, np.flatnonzero(best != best[-1])][-1] + 1
            text += f" {self.names[best[-1]]} is best with {self.counts[since]:,} or more."
        if self.excess:
            text += f" Unconverged scores may be too high by {rounded_up(self.excess)}."
        return f"{text} Model: {self.model or model_text(self.settings)}."

    def table(self) -> Table:
        """A row for each model and count."""
        return {
            "model": [name for name in self.names for _ in self.counts],
            self.settings["over"]: np.tile(self.counts, len(self.names)),
            "total": self.totals.ravel(),
            "error": self.errors.ravel(),
        }

    def python_code(self) -> str:
        """A script that reproduces this result. Ensembles made in memory are ``models``."""
        return script(self.function, "models", self.inputs["code"], self.settings)


def score_convergence(
    models: Models,
    likelihood: str = "student",
    replicas: int = 8,
    seed: int = 0,
    *,
    over: str = "replicas",
    counts: Iterable[int] | None = None,
    progress: ProgressCallback | None = None,
    client: Any = None,
    **options: Unpack[Options],
) -> ScoreConvergence:
    """Score one or several models with rising numbers of replicas, or of states.

    Parameters
    ----------
    models
        An `Ensemble`, or several as in `rank_models`.
    over
        ``"replicas"`` or ``"states"``. Fewer states are made by merging those with similar
        predictions, which keeps the prior's average of every observable.
    counts
        The numbers to try. By default 1, 2, 4, … up to 32 replicas or `replicas` if that is more;
        or six numbers of states, up to as many as the smallest model has.
    likelihood, replicas, seed, progress, client, **options
        As in `biceps`.

    Returns
    -------
    ScoreConvergence
        With `totals` and `errors` (models, counts) in nats a replica.
    """
    report = Progress(progress)
    over = check_choice("over", over, ("replicas", "states"))
    jobs = comparable_jobs(models, likelihood, replicas, seed, **options)
    first = next(iter(jobs.values()))
    if over == "replicas":
        if first.posterior.likelihood == "single":
            raise SettingError("The 'single' likelihood always has one replica. Choose another.")
        most = max(32, first.posterior.replicas)
        chosen = _counts(counts, np.minimum(2 ** np.arange(11), most), MAX_REPLICAS)
        grid = [
            [replace(job, posterior=replace(job.posterior, replicas=n)) for n in chosen]
            for job in jobs.values()
        ]
    else:
        most = min(int(np.count_nonzero(job.ensemble.prior)) for job in jobs.values())
        chosen = _counts(counts, np.geomspace(2 if most > 2 else 1, most, 6).round(), most)
        merging = report.span(0.0, 0.02, "Merging states")
        grid = map_tasks(lambda job: _coarser(job, chosen), jobs.values(), merging)

    results = posteriors([job for row in grid for job in row], report.span(0.02, 1.0), client)
    cases = [f"{name}, {over} = {count}" for name in jobs for count in chosen]
    given = [f"{name}: {text}" for name, job in jobs.items() for text in job.ensemble.warnings]
    found = [
        f"{case}: {text}"
        for case, result in zip(cases, results, strict=True)
        for text in result.warnings[len(result.ensemble.warnings) :]
    ]
    scores = np.array([(result.score.total, result.score.error) for result in results])
    totals, errors = scores.T.reshape(2, len(jobs), len(chosen))
    settings = first.settings() | {"over": over, "counts": chosen}
    return ScoreConvergence(
        settings=settings,
        inputs=described(jobs),
        warnings=(*given, *found),
        names=tuple(jobs),
        counts=np.array(chosen),
        totals=totals,
        errors=errors,
        model=model_text(settings, *(job.ensemble for job in jobs.values())),
        excess=max(result.score_excess for result in results),
    ).announced()


def merged_states(ensemble: Ensemble, counts: list[int]) -> list[Ensemble]:
    """The ensemble with each number of states, by Ward's clustering of the predictions."""
    from scipy.cluster.hierarchy import linkage
    from scipy.sparse import coo_array

    kept = np.flatnonzero(ensemble.prior)
    prior, predictions = ensemble.prior[kept], ensemble.predictions[kept]
    require_memory(
        8 * len(kept) ** 2 + 3 * predictions.nbytes,
        f"Merging {len(kept):,} states",
        "Cluster the trajectory at several resolutions, and give those to rank_models().",
    )
    # Each type is put on one scale, as the likelihood's σ would put it.
    points = (predictions - predictions.mean(axis=0)) * np.sqrt(ensemble.weights)
    for rows in rows_by_type(ensemble):
        points[:, rows] /= points[:, rows].std() or 1.0
    merges = linkage(points, "ward")[:, :2].astype(int)
    r6, ensembles = ensemble.r6, []
    predictions[:, r6] **= -6.0
    data = ensemble.measured, ensemble.types, ensemble.weights, ensemble.errors, ensemble.labels
    for count in counts:
        roots = np.arange(2 * len(kept) - 1)
        for step in reversed(range(len(kept) - count)):
            roots[merges[step]] = roots[len(kept) + step]
        labels = np.unique(roots[: len(kept)], return_inverse=True)[1]
        mass = np.bincount(labels, prior)
        means = coo_array((prior / mass[labels], (labels, np.arange(len(kept))))) @ predictions
        means[:, r6] **= -1 / 6
        with quiet():
            ensembles.append(
                Ensemble(mass, means, *data, lower=ensemble.lower, upper=ensemble.upper, r6=r6)
            )
    return ensembles


def _coarser(job: Job, counts: list[int]) -> list[Job]:
    whole = np.count_nonzero(job.ensemble.prior)
    return [
        job if count == whole else replace(job, ensemble=ensemble)
        for count, ensemble in zip(counts, merged_states(job.ensemble, counts), strict=True)
    ]


def _counts(counts: Any, default: NDArray[Any], most: int) -> list[int]:
    asked = default.astype(int) if counts is None else counts
    several = asked if isinstance(asked, Iterable) else [asked]
    chosen = sorted({check_int("Each of counts", count, 1, most) for count in several})
    if len(chosen) < 2:
        raise SettingError(f"Convergence needs two or more different counts, not {chosen}.")
    return chosen
