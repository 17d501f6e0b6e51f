"""Whether the chains can be trusted: autocorrelation, drift, overlap and agreement of repeats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdwidgets.analysis.biceps.ladder import landmarks, last_full_rung
from mdwidgets.analysis.biceps.settings import REPLICAS
from mdwidgets.arrays import Doubles, Floats, Ints
from mdwidgets.io.archive import record

LEAST_OVERLAP = 0.03
FRACTIONS = np.arange(1, 11) / 10

_BINS, _SPLITS = 12, 100


@record("biceps.trace")
@dataclass(frozen=True, eq=False)
class Trace:
    """One quantity along each repeat's chain, after the burn-in.

    Attributes
    ----------
    name
        ``"energy"``, ``"σ"``, ``"φ"`` or ``"β"``.
    of
        A parameter's type of observable, or its observable if each has its own σ.
    samples
        (repeats, samples), evenly spaced in steps.
    """

    name: str
    of: str
    samples: Floats

    @property
    def label(self) -> str:
        """Such as ``"σ (noe)"``."""
        return f"{self.name} ({self.of})" if self.of else self.name

    @property
    def median(self) -> float:
        """The posterior median."""
        return float(np.median(self.samples))

    @property
    def interval(self) -> tuple[float, float]:
        """The central 95% of the posterior."""
        low, high = np.quantile(self.samples, [0.025, 0.975])
        return float(low), float(high)

    @cached_property
    def autocorrelation(self) -> Doubles:
        """C(t) at lags of 0, 1, … samples, over all repeats. C(0) is 1.

        It is taken about the repeats' common mean, so it stays high if they disagree.
        """
        centred = self.samples - self.samples.mean(dtype=float)
        count = centred.shape[1]
        power = np.abs(np.fft.rfft(centred.astype(float), 2 * count)) ** 2
        sums = np.fft.irfft(power.sum(axis=0))[:count]
        return sums / sums[0] if sums[0] > 0 else np.eye(1, count)[0]

    @property
    def correlation_time(self) -> float:
        """τ in samples: the sum of C(t) from a lag of 1 to its first zero.

        Lags are taken eight at a time. Exchanges make a few walkers take turns on a rung, so
        C(t) can touch zero at a lag of 1 and rise again when the same walker returns.
        """
        later = self.autocorrelation[1:]
        sums = np.r_[np.add.reduceat(later, np.arange(0, len(later), 8)), 0.0]
        return float(sums[: np.argmax(sums <= 0)].sum())

    @property
    def effective_samples(self) -> float:
        """The number of independent samples in all repeats together."""
        return self.samples.size / (1 + 2 * self.correlation_time)

    def jsd(self, fraction: float = 1.0) -> tuple[Doubles, Doubles]:
        """Compare the two halves of the first `fraction` of each repeat, thinned by 1 + 2τ.

        Returns
        -------
        divergence
            (repeats,) the halves' Jensen-Shannon divergence in nats; NaN under 12 samples.
        threshold
            (repeats,) the 95th percentile over 100 random splits. More than this is drift.
        """
        stop = round(fraction * self.samples.shape[1])
        thinned = self.samples[:, : stop : round(1 + 2 * self.correlation_time)]
        half, rng = thinned.shape[1] // 2, np.random.default_rng(0)
        values, count = np.full((2, len(thinned)), np.nan), min(_BINS, half // 3)
        for repeat, series in enumerate(thinned[:, : 2 * half] if half >= 6 else ()):
            # Bins of equal count suit any scale and any tail.
            edges = np.quantile(series, np.arange(1, count) / count)
            bins = np.searchsorted(edges, series)
            pooled, first = (np.bincount(part, minlength=count) for part in (bins, bins[:half]))
            firsts = np.vstack([first, rng.multivariate_hypergeometric(pooled, half, _SPLITS)])
            both = _entropy(pooled) - (_entropy(firsts) + _entropy(pooled - firsts)) / 2
            values[:, repeat] = both[0], np.quantile(both[1:], 0.95)
        return values[0].clip(0), values[1].clip(0)

    def __repr__(self) -> str:
        low, high = self.interval
        return f"<Trace {self.label}: {self.median:.4g}, 95% from {low:.4g} to {high:.4g}>"


@record("biceps.diagnostics")
@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The record of the sampling.

    Attributes
    ----------
    ladder
        (rungs, 3): ξ, the weight of the data; λ, of the prior; μ, of the macrostate-uniform prior.
    steps
        (samples,) the moves made on each rung by each sample.
    burn_in
        The number of samples, from the start, that were discarded.
    energies
        (repeats, rungs, samples): u, the reduced energy.
    overlap
        (rungs, rungs): MBAR's overlap matrix, averaged over the repeats.
    exchange_rates
        (rungs − 1,) how often each rung swapped with the next.
    score_drift
        (repeats,) the score from the second half of the kept samples, less that from the first.
    """

    ladder: Doubles
    steps: Ints
    burn_in: int
    energies: Floats
    overlap: Doubles
    exchange_rates: Doubles
    score_drift: Doubles

    @property
    def posterior_rung(self) -> int:
        """The rung with ξ = λ = 1."""
        return landmarks(self.ladder)[0]

    @cached_property
    def energy(self) -> Trace:
        """The posterior's energy."""
        return Trace("energy", "", self.energies[:, self.posterior_rung, self.burn_in :])

    @property
    def neighbour_overlap(self) -> Doubles:
        """(rungs − 1,) each rung's overlap with the next. Under 0.03, the score is in doubt."""
        return np.diagonal(self.overlap, 1)

    @property
    def drift(self) -> Doubles:
        """(rungs,) the change in mean energy between the run's halves, in standard deviations."""
        kept = self.energies[:, :, self.burn_in :].astype(float)
        first, second = (half.mean(axis=(0, 2)) for half in np.array_split(kept, 2, axis=2))
        return np.abs(second - first) / (kept.std(axis=(0, 2)) + 1e-3)

    def __repr__(self) -> str:
        return (
            f"<Diagnostics: {len(self.ladder)} rungs, least overlap "
            f"{self.neighbour_overlap.min():.2f}, {self.energy.effective_samples:,.0f} "
            "independent samples>"
        )


def sampling_warnings(
    diagnostics: Diagnostics, replicas: int, population_error: float, score_error: float
) -> list[str]:
    """Plain warnings about poor sampling and poor overlap."""
    energy, signs = diagnostics.energy, []
    if energy.effective_samples < 10 * len(energy.samples):
        signs.append(f"the repeats hold only {energy.effective_samples:.0f} independent samples")
    divergence, threshold = energy.jsd()
    # One repeat in twenty is flagged by chance, so only all of them together are a sign.
    if diagnostics.drift.max() > 0.75 or (divergence > threshold).all():
        signs.append("the energy still drifts after the burn-in")
    # Drift too slight to see on any one rung can still add up along the ladder.
    if (moved := abs(diagnostics.score_drift.mean())) > max(0.15, 0.6 / replicas):
        signs.append(f"the score moves by {moved:.1f} between the halves of the run")
    if population_error > 0.03:
        signs.append(f"a population is uncertain by {population_error:.2f}")
    if score_error > 0.3:
        signs.append(f"the score is uncertain by {score_error:.1f}")
    fewer = ", or fewer replicas" if replicas > REPLICAS else ""
    remedy = f"The error bars may be too small. Use more steps{fewer}."
    found = [f"Sampling is poor: {'; '.join(signs)}. {remedy}"] if signs else []
    # A row sums to 1, so many rungs that are all alike each have a small share, but no gap.
    alike = diagnostics.neighbour_overlap > 0.5 * diagnostics.overlap.diagonal()[1:]
    overlap = np.where(alike, 1, diagnostics.neighbour_overlap)
    overlap = overlap[: last_full_rung(diagnostics.ladder)]
    if overlap[worst := int(overlap.argmin())] < LEAST_OVERLAP:
        found.append(
            f"Rungs {worst} and {worst + 1} of the ladder overlap by only {overlap[worst]:.3f}, "
            f"under {LEAST_OVERLAP}, so the score may be wrong by more than its error. Use more "
            "steps or fewer replicas."
        )
    return found


def _entropy(counts: Ints) -> Doubles:
    shares = counts / counts.sum(axis=-1, keepdims=True)
    return -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=-1)
