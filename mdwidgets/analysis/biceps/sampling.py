"""Independent repeats of several jobs, spread over threads or a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdwidgets.analysis.biceps import chains, layout
from mdwidgets.analysis.biceps.ladder import MAX_RUNGS, landmarks, tuned_ladder
from mdwidgets.analysis.biceps.marginal import draw_sigmas
from mdwidgets.analysis.biceps.mbar import mbar, neighbour_estimate
from mdwidgets.analysis.biceps.settings import Job
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.kernels.biceps_energy import Model
from mdwidgets.kernels.biceps_sampler import SWEEP
from mdwidgets.runtime.parallel import map_tasks
from mdwidgets.runtime.progress import Progress
from mdwidgets.runtime.resources import n_threads, require_memory
from mdwidgets.runtime.stages import stage


@dataclass(frozen=True)
class Repeat:
    """One independent run. Its states are those with a prior above zero."""

    ladder: Doubles
    steps: Ints
    """(samples,): the moves made on a rung by each sample."""
    burn_in: int
    """The samples to discard. Only `energies` still has them."""
    energies: Floats
    """(rungs, samples)"""
    sigmas: Floats
    shapes: Floats
    factors: Floats
    states: NDArray[np.int32]
    populations: Doubles
    """(2, states): from the prior, and from a uniform prior."""
    free: Doubles
    """(rungs,): −ln Z."""
    score_drift: float
    overlap: Doubles
    exchange_rates: Doubles


@dataclass
class _Task:
    model: Model
    ladder: Doubles
    steps: int
    seed: np.random.SeedSequence
    done: float = field(default=0.0, init=False)
    """Seen by the caller when the task runs on a thread, for a smoother progress bar."""


def sample(jobs: Sequence[Job], progress: Progress, client: Any) -> list[tuple[Repeat, ...]]:
    """Each job's repeats. All that are not yet cached share one pool of workers."""
    found = {job.key: _cached(("biceps", *job.key)) for job in jobs}
    todo = list({job.key: job for job in jobs if found[job.key] is None}.values())
    _require_room(todo)
    models = []
    for job in todo:
        progress(0.0, "Preparing")
        models.append(layout.pack(job.ensemble, job.posterior))
    ladders = _ladders(todo, models, progress.span(0.0, 0.05, "Choosing the ladder"), client)
    tasks = [
        _Task(model, ladder, job.steps, np.random.SeedSequence(job.seed, spawn_key=(1, repeat)))
        for job, model, ladder in zip(todo, models, ladders, strict=True)
        for repeat in range(job.repeats)
    ]
    sampling = progress.span(0.05, 1.0, "Sampling")

    def report(fraction: float, label: str) -> None:
        sampling(max(fraction, sum(task.done for task in tasks) / max(len(tasks), 1)))

    repeats = iter(map_tasks(_repeat, tasks, report, client))
    for job in todo:
        own = [next(repeats) for _ in range(job.repeats)]
        found[job.key] = stage(("biceps", *job.key), partial(tuple, own))
    return [found[job.key] for job in jobs]


def is_sampled(job: Job) -> bool:
    """Whether the active cache holds a job's samples."""
    return _cached(("biceps", *job.key)) is not None


def _ladders(jobs: list[Job], models: list[Model], progress: Progress, client: Any) -> list[Any]:
    keys = [("biceps ladder", job.ensemble.identity, job.posterior, job.seed) for job in jobs]
    ladders = [_cached(key) for key in keys]
    missing = [index for index, ladder in enumerate(ladders) if ladder is None]
    tasks = [
        (models[i], layout.levelled_prior(jobs[i].ensemble) is not None, jobs[i].seed)
        for i in missing
    ]
    for index, ladder in zip(missing, map_tasks(_tune, tasks, progress, client), strict=True):
        ladders[index] = stage(keys[index], ladder.copy)
    return ladders


def _cached(key: tuple[Any, ...]) -> Any:
    def absent() -> None:
        raise LookupError

    try:
        return stage(key, absent)
    except LookupError:
        return None


def _require_room(jobs: list[Job]) -> None:
    kept = working = 0
    for job in jobs:
        ensemble, width = job.ensemble, layout.padded_width(job.ensemble)
        sigmas = width if job.posterior.likelihood == "gaussian" else 2 * len(ensemble.type_names)
        traces = 4 * chains.TRACE_LENGTH * (MAX_RUNGS + sigmas + job.posterior.replicas)
        kept += 4 * ensemble.n_states * width + 2 * job.repeats * (traces + 16 * ensemble.n_states)
        working = max(working, MAX_RUNGS * (44 * width + 64 * chains.TRACE_LENGTH))
    at_once = min(n_threads(), sum(job.repeats for job in jobs))
    remedy = "Use fewer repeats, models, states or observables."
    require_memory(kept + at_once * working, "Sampling the BICePs posterior", remedy)


def _writable(model: Model) -> Model:
    """Arrays can reach a worker read-only, which numba would compile for afresh."""
    arrays = {name: x for name, x in model._asdict().items() if isinstance(x, np.ndarray)}
    copies: dict[str, Any] = {name: x.copy() for name, x in arrays.items() if not x.flags.writeable}
    return model._replace(**copies)


def _tune(task: tuple[Model, bool, int]) -> Doubles:
    model, macrostates, seed = task
    return tuned_ladder(_writable(model), macrostates, np.random.SeedSequence(seed, spawn_key=(0,)))


def _repeat(task: _Task) -> Repeat:
    from scipy.special import logsumexp

    model, ladder = _writable(task.model), task.ladder
    report = partial(setattr, task, "done")
    log = chains.run_chains(model, ladder, landmarks(ladder), task.steps, task.seed, report)
    burn_in = -(-log.burn_in // log.every)
    # The tempered prior is normalised on every rung, which the chains had no need to know.
    tempered = [logsumexp(-(model.surprise * rung[1:]).sum(axis=1)) for rung in ladder]
    norms = model.replicas * np.array(tempered)
    free, overlap = mbar(log.terms[:, burn_in:], ladder)
    early, late = (
        neighbour_estimate(half, ladder)[landmarks(ladder)[0]]
        for half in np.array_split(log.terms[:, burn_in:], 2, axis=1)
    )
    energies = np.einsum("kit,kt->ki", log.terms, ladder) + norms[:, None]
    squares, rng = log.variances[burn_in:], np.random.default_rng(task.seed)
    return Repeat(
        ladder=ladder,
        steps=SWEEP * log.every * np.arange(1, energies.shape[1] + 1),
        burn_in=burn_in,
        energies=energies.astype(np.float32),
        sigmas=draw_sigmas(model, squares, rng) if model.integrated.any() else np.sqrt(squares),
        shapes=log.shapes[burn_in:],
        factors=log.factors[burn_in:],
        states=log.states[burn_in:],
        populations=log.visits / log.visits.sum(axis=1, keepdims=True),
        free=free + norms - norms[0],
        score_drift=float(late - early) / model.replicas,
        overlap=overlap,
        exchange_rates=log.exchanges[:, 0] / log.exchanges[:, 1],
    )
