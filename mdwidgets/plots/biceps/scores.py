"""Scores: of one model, of several, and against the number of replicas or states."""

import numpy as np

from mdwidgets.analysis.biceps import BicepsResult, Ranking, ScoreConvergence
from mdwidgets.analysis.biceps.wording import chi2_text, rounded_up, with_error
from mdwidgets.plots.biceps.parts import Chooser, segments, short
from mdwidgets.plots.colors import BLUE, GREY, INK, category
from mdwidgets.plots.spec import Axis, Bars, Content, Line, Mark, Plot, Points, TablePanel


def score(result: BicepsResult) -> Content:
    """The score's parts and the measures of fit, with what each means."""
    own, outliers = result.score, result.outliers
    rows = [
        ("Score", with_error(own.total, own.error), "nats a replica; lower is better"),
        ("ξ leg", with_error(own.xi_leg, own.xi_error), "how well the states can fit"),
        (
            "λ leg",
            with_error(own.lambda_leg, own.lambda_error),
            "under 0, the prior beats a uniform one",
        ),
    ]
    if excess := result.score_excess:
        rows.insert(1, ("Not converged", rounded_up(excess), "how far too high it may be"))
    if own.macrostate_leg is not None and own.macrostate_error is not None:
        leg = with_error(own.macrostate_leg, own.macrostate_error)
        rows.append(("Macrostate leg", leg, "under 0, it beats equal macrostates"))
    rows.append(("D_KL", f"{result.kl_divergence:.2f}", "nats from the prior to the posterior"))
    if result.reduced_chi2 is not None:
        fits = chi2_text(result.prior_reduced_chi2, result.reduced_chi2)
        rows.append(("Reduced χ²", fits, "before and after reweighting"))
    rows.append(("Outliers", f"{outliers.sum():,}", f"of {len(outliers):,} observables"))
    columns = zip(("Quantity", "Value", "Meaning"), zip(*rows, strict=True), strict=True)
    return TablePanel(
        dict(columns), caption=" ".join([f"{result.model}.", *result.notes]), highlight=0
    )


def ranking(result: Ranking, model: str | None = None) -> Content:
    """The models' relative scores as bars, and as a table."""
    table = result.table()
    names, relative, errors = table["model"], table["relative"], np.array(table["error"])
    chosen, at = names.index(result.best if model is None else model), np.arange(len(names))
    colors = [BLUE if place == chosen else GREY for place in at]
    ranks = {float(place): str(place + 1) for place in at}

    def choose(click_y: float) -> int:
        return result.names.index(names[int(np.clip(round(click_y), 0, len(names) - 1))])

    plot = Plot(
        Axis("Score above the best (nats a replica)"),
        Axis("Rank", (len(names) - 0.4, -0.6), integer=True, ticks=ranks),
        [
            Bars(at, relative, colors, horizontal=True, width=min(0.6, 0.12 * len(names))),
            segments(relative - errors, at, relative + errors, at, INK),
            Points([0], [0], colors[0], size=8),
        ],
        name="model",
        caption="Lower is better. Click a bar to follow that model in the other tabs.",
        link=Chooser(choose=lambda click: choose(click.y)),
    )
    columns = {
        "Model": [f"{rank}. {short(name, 20)}" for rank, name in enumerate(names, 1)],
        "Score": list(map(with_error, table["total"], errors)),
        "λ leg": [f"{leg:.2f}".replace("-", "−") for leg in table["lambda_leg"]],
        "D_KL": [f"{value:.2f}" for value in table["kl_divergence"]],
    }
    return [plot, TablePanel(columns, highlight=chosen, share=1.45)]


def convergence(result: ScoreConvergence) -> Content:
    """Each model's score against the count, and for several models their differences."""
    counts = result.counts
    ticks = {float(count): f"{count:,}" for count in counts} if len(counts) <= 8 else None
    across = Axis(result.settings["over"].capitalize(), log=True, ticks=ticks)
    views = {"Score (nats a replica)": result.totals}
    if len(result.names) > 1:
        views["Score above the best"] = result.totals - result.totals.min(axis=0)
    plots = []
    for label, scores in views.items():
        marks: list[Mark] = []
        for k, (name, y, error) in enumerate(zip(result.names, scores, result.errors, strict=True)):
            marks += [
                Line(counts, y, category(k), short(name)),
                segments(counts, y - error, counts, y + error, category(k)),
                Points(counts, y, category(k), size=5),
            ]
        plots.append(Plot(across, Axis(label), marks))
    return plots
