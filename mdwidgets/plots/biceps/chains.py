"""The nuisance parameters' posteriors, and the checks of the sampling."""

import numpy as np

from mdwidgets.analysis.biceps import BicepsResult
from mdwidgets.analysis.biceps.diagnostics import FRACTIONS, LEAST_OVERLAP, Trace
from mdwidgets.analysis.biceps.ladder import landmarks
from mdwidgets.plots.biceps.parts import Chooser, segments, short
from mdwidgets.plots.colors import BLUE, CYCLE, GREY, INK, RED, ColorScale, category
from mdwidgets.plots.spec import Axis, Content, Heatmap, Line, Mark, Note, Plot, Points, Rule

_TAILS = {
    "β": "A smaller β means heavier tails.",
    "φ": "φ is how much wider the bad half of the errors is.",
    "γ": "γ multiplies the predictions.",
}


def nuisances(result: BicepsResult) -> Content:
    """The posterior of each σ, and of each φ, β or γ."""
    plots = []
    for name in dict.fromkeys(trace.name for trace in result.nuisances):
        own = [trace for trace in result.nuisances if trace.name == name]
        each = result.settings["likelihood"] == "gaussian" and name == "σ"
        plots.append(_intervals(own) if each or len(own) > len(CYCLE) else _densities(result, own))
    return plots or Note("σ is fixed, and this likelihood has no other parameter.")


def traces(result: BicepsResult, rung: int | None = None) -> Content:
    """One rung's energy in each repeat, and every rung's at a glance."""
    checks = result.diagnostics
    last = len(checks.ladder) - 1
    rung = checks.posterior_rung if rung is None else min(rung, last)
    steps, (xi, lam, mu) = checks.steps / 1000, checks.ladder[rung]
    marks: list[Mark] = [
        Line(steps, energies, category(repeat), width=0.8, opacity=0.7)
        for repeat, energies in enumerate(checks.energies[: len(CYCLE), rung])
    ]
    marks.append(Rule(x=steps[checks.burn_in], color=INK, label="Burn-in"))
    kept = checks.energies[:, :, checks.burn_in :].astype(float)
    mean, spread = (f(kept, axis=(0, 2))[:, None] for f in (np.mean, np.std))
    blocks = np.array_split((checks.energies.mean(axis=0) - mean) / (spread + 1e-3), 20, axis=1)
    scale = ColorScale("u − mean (SD)", -2, 2, "RdBu_r")
    low, high = np.quantile(kept[:, rung], [0, 0.995]).tolist()  # the burn-in starts far above
    across = Axis("Steps (thousands)")
    return [
        Plot(
            across,
            Axis("Energy u (nats)", (low - 0.05 * (high - low), high + 0.4 * (high - low) + 1e-3)),
            marks,
            title=f"Rung {rung}: ξ = {xi:.2g}, λ = {lam:.2g}" + (f", μ = {mu:.2g}" if mu else ""),
            caption="The repeats should be level and mingle after the burn-in.",
        ),
        Plot(
            across,
            Axis("Rung", integer=True),
            [
                Heatmap(
                    np.column_stack([block.mean(axis=1) for block in blocks]),
                    (0, steps[-1]),
                    (-0.5, last + 0.5),
                    scale,
                ),
                Rule(y=rung, color="#202020"),
            ],
            name="rung",
            caption="Click a rung for its trace.",
            link=Chooser(choose=lambda click: int(np.clip(round(click.y), 0, last))),
        ),
    ]


def mixing(result: BicepsResult) -> Content:
    """Autocorrelation and the Jensen-Shannon test, of the energy and the slowest parameters."""
    checks = result.diagnostics
    slowest = sorted(result.nuisances, key=lambda trace: -trace.correlation_time)[:3]
    shown = [checks.energy, *slowest]
    reach = round(6 * max(trace.correlation_time for trace in shown)) + 6
    decays: list[Mark] = [Rule(y=0, dashed=False)]
    tests: list[Mark] = [Rule(y=1, color=RED, label="95% of random splits")]
    highest = 1.2
    for number, trace in enumerate(shown):
        curve = trace.autocorrelation[:reach]
        lags = np.arange(len(curve)) * checks.steps[0]
        decays.append(Line(lags, curve, category(number), short(trace.label)))
        sums = np.array([trace.jsd(fraction) for fraction in FRACTIONS]).sum(axis=2)
        ratios = sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)
        tests.append(Line(100 * FRACTIONS, ratios, category(number)))
        tests.append(Points(100 * FRACTIONS, ratios, category(number), size=4))
        highest = float(np.fmax.reduce(ratios, initial=highest))
    return [
        Plot(
            Axis("Lag (steps)"),
            Axis("Autocorrelation"),
            decays,
            caption=f"The energy has {checks.energy.effective_samples:,.0f} independent samples.",
        ),
        Plot(
            Axis("Share of the run (%)", (0, 104)),
            Axis("JSD of its halves / threshold", (0, 1.1 * highest)),
            tests,
            caption="A JSD that stays above the threshold means drift.",
        ),
    ]


def overlap(result: BicepsResult) -> Content:
    """MBAR's overlap matrix, and each rung's overlap with the next."""
    checks = result.diagnostics
    edges, rung = (-0.5, len(checks.ladder) - 0.5), Axis("Rung", integer=True)
    between, neighbours = np.arange(len(checks.ladder) - 1) + 0.5, checks.neighbour_overlap
    top, uniform = landmarks(checks.ladder)
    seen = np.where(checks.overlap > 0.002, checks.overlap, np.nan)
    return [
        Plot(rung, rung, [Heatmap(seen, edges, edges, ColorScale("Overlap", 0, 0.3))], square=True),
        Plot(
            rung,
            Axis("Overlap with the next rung", (0, None)),
            [
                Rule(y=LEAST_OVERLAP, color=RED, label=f"Least to trust, {LEAST_OVERLAP}"),
                Rule(x=uniform),
                Rule(x=top),
                Line(between, neighbours),
                Points(between, neighbours, size=4),
            ],
            caption=f"Rungs 0 to {uniform} bring in the data (ξ), and {uniform} to {top} the "
            "prior (λ); the rest lead back.",
        ),
    ]


def _densities(result: BicepsResult, own: list[Trace]) -> Plot:
    ensemble, name = result.ensemble, own[0].name
    marks: list[Mark] = []
    for trace in own:
        logs = np.log(trace.samples.ravel().astype(float))
        counts, edges = np.histogram(logs, 30, tuple(np.quantile(logs, [0.001, 0.999])))
        unit = ensemble.units[trace.of] if name == "σ" else ""
        marks.append(
            Line(
                np.exp(np.r_[edges[0], (edges[1:] + edges[:-1]) / 2, edges[-1]]),
                np.r_[0, counts / counts.max(), 0],
                category(ensemble.type_names.index(trace.of)),
                f"{short(trace.of)}: {trace.median:#.3g} {unit}",
            )
        )
    return Plot(
        Axis("σ (each type's unit)" if name == "σ" else name, log=True),
        Axis("Posterior density (peak = 1)", (0, None)),
        marks,
        caption=_TAILS.get(name, "σ is the inferred error; the legend has medians."),
    )


def _intervals(own: list[Trace]) -> Plot:
    at = np.arange(len(own))
    low, median, high = np.quantile([t.samples.ravel() for t in own], [0.025, 0.5, 0.975], axis=1)
    named = {float(k): short(own[k].of, 12) for k in at} if len(own) <= 20 else None
    return Plot(
        Axis(
            "" if named else "Observables, by type", ticks=named, integer=True, rotate=bool(named)
        ),
        Axis(own[0].name, log=True),
        [segments(at, low, at, high, GREY), Points(at, median, BLUE, "Median and 95%", size=4)],
    )
