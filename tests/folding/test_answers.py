"""Answers that hold in another run: the reference, intervals, order and changing residues."""

import numpy as np
import pytest
from scipy import stats

import mdwidgets as mdw
from benchmarks.bench_folding import (
    EXTENDED,
    HELIX,
    assessed,
    build_backbone,
    helix_coil,
    two_segments,
)
from tests.oracles import load_reference


def backbone_of(formed, seed=0):
    """Synthetic polyalanine: extended where `formed` (frames, residues) is 0, helical at 1."""
    noise = np.random.default_rng(seed).normal(0, 7, (*formed.shape, 2))
    angles = EXTENDED + formed[..., None] * np.subtract(HELIX, EXTENDED) + noise
    return build_backbone(angles[..., 0], angles[..., 1])


@pytest.mark.parametrize("name", ["chignolin", "glu7"])
def test_all_even_and_odd_frames_tell_one_story(name, chignolin, data):
    traj = chignolin if name == "chignolin" else load_reference(data, name)
    whole, *halves = (mdw.folding_degree(view) for view in (traj, traj[::2], traj[1::2]))
    assert len(whole.order) == 1 and "no order between them is resolved" in whole.finding
    for half in halves:
        assert (half.segments, half.order) == (whole.segments, whole.order)
        np.testing.assert_allclose(half.structure.values, whole.structure.values, atol=0.2)
        np.testing.assert_array_equal(half.surface.edges, whole.surface.edges)
        assert half.barrier.low < whole.barrier.value < half.barrier.high
        assert whole.barrier.low < half.barrier.value < whole.barrier.high


def test_the_reference_is_the_structured_state_even_if_that_is_the_rarer():
    helical = np.arange(1000) % 50 < 10
    r = mdw.folding_degree(backbone_of(np.repeat(helical[:, None], 12, axis=1)))
    assert "".join(r.structure.dssp) == "CHHHHHHHHHHC"
    np.testing.assert_allclose(r.structure.values, np.median(r.values[helical], axis=0), atol=0.1)
    assert r.basin_table()["rmsd"][-1] < 1 < 4 < r.basin_table()["rmsd"][0]


def test_the_order_of_runs_changes_nothing():
    runs = [helix_coil(frames, 10, frames) for frames in (1500, 2000, 2500)]
    one, other = (
        mdw.folding_degree(mdw.load(given, runs="independent")) for given in (runs, runs[::-1])
    )
    assert one.barrier.determined and one.finding == other.finding
    np.testing.assert_allclose(one.basin_table()["run 1"], other.basin_table()["run 3"])
    last = one.frames_at(one.surface.basins[-1].name)
    assert one.basin_table()["run 1"][-1] == pytest.approx((last < 1500).sum() / 1500)


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.parametrize("sudden", [False, True])
def test_a_planted_order_is_found_from_the_coordinates(flip, sudden):
    progress = two_segments("first leads", 4000, seed=1, dwell=20)[:: -1 if flip else 1]
    # A sudden change leaves no frames for a path.
    formed = progress > 0.5 if sudden else (2 * progress - 0.4).clip(0, 1)
    r = mdw.folding_degree(backbone_of(np.repeat(formed.T, 6, axis=1)))
    first, second = ["2-6", "7-11"][:: -1 if flip else 1]
    assert r.order == [[first], [second]] and (r.barrier is None) == sudden
    assert f"Residues {first} fold before {second}" in r.finding
    back = r.revise(ends=r.landscape.ends[::-1])
    assert f"Residues {second} unfold before {first}" in back.finding


@pytest.mark.parametrize("route", ["either way", "together"])
def test_sudden_changes_in_no_order_are_given_none(route):
    for seed in range(10):
        formed = two_segments(route, 5000, seed) > 0.5
        found = assessed(np.random.default_rng(seed).normal(0.15 + 0.7 * formed, 0.03))
        assert found.barrier is None and len(found.order) <= 1


@pytest.mark.parametrize("route", ["first leads", "either way", "together"])
def test_intervals_hold_the_truth_and_no_order_is_made_up(route):
    truth = assessed(two_segments(route, 200_000, seed=99)).barrier.value
    found = [assessed(two_segments(route, 6000, seed)) for seed in range(10)]
    right = [[0], [1]] if route == "first leads" else [[0, 1]]
    assert sum(own.order == right for own in found) >= 9
    assert sum(own.barrier.low <= truth <= own.barrier.high for own in found) >= 8
    assert np.mean([own.barrier.high - own.barrier.low for own in found]) < 8 * np.std(
        [own.barrier.value for own in found]
    )
    # The walk leaves a state by any of its links, so visits go by the number of links.
    share = 0.5 if route == "together" else 0.25
    assert sum(own.populations[-1].low <= share <= own.populations[-1].high for own in found) >= 8


def test_independent_pentapeptide_runs_agree(data):
    both = load_reference(data, "pentapeptide")
    pooled = mdw.folding_degree(both)
    for start, stop in both.run_bounds:
        r = mdw.folding_degree(both[start:stop])
        assert r.finding.startswith("Residue 2 folds over a barrier of")
        assert r.barrier.low < pooled.barrier.value < r.barrier.high
        assert r.populations["B"].low < pooled.populations["B"].value < r.populations["B"].high


@pytest.mark.parametrize(
    ("view", "cause"),
    [
        (lambda t: t[::40], "too few"),
        (lambda t: t.take(np.random.default_rng(0).permutation(len(t))), "no order of time"),
        (lambda t: t.take(None, np.linspace(1, 2, len(t))), "weighted sample"),
        (lambda t: t.take(np.repeat(np.arange(100), 30)), "under ten independent samples"),
    ],
    ids=["few", "shuffled", "weighted", "slow"],
)
def test_what_cannot_have_an_interval_has_none_and_no_order(view, cause):
    r = mdw.folding_degree(view(mdw.load(helix_coil(4000, 14))))
    estimates = [*r.populations.values(), *filter(None, [r.barrier])]
    assert not any(estimate.determined for estimate in estimates) and len(r.order) <= 1
    assert "not determined, because" in r.finding and cause in r.finding
    assert "–" not in r.finding


def test_a_bare_surface_has_intervals_unless_it_is_weighted():
    x, y = two_segments("together", 6000, seed=0)
    found = mdw.free_energy(x, y, runs=[(0, 2000), (2000, 6000)]).intervals
    assert found.barrier.determined and found.populations[0].low < 0.5 < found.populations[0].high
    assert "not determined" in mdw.free_energy(x, y, weights=1 + x).finding
    with pytest.raises(mdw.InputError, match="runs must be"):
        mdw.free_energy(x, y, runs=[(0, 2000)])


def test_a_protein_that_stays_folded_has_its_planted_residue_named():
    formed = np.ones((3000, 40), bool)
    formed[:, 18:23] = False
    steady = mdw.folding_degree(backbone_of(formed[:300]))
    assert steady.stays_folded and "no residue changes" in steady.finding
    formed[:, 20] = two_segments("first leads", 3000, seed=0, dwell=10)[1] > 0.5
    r = mdw.folding_degree(backbone_of(formed))
    assert "change only at ALA21, in " in r.finding
    assert [r.segments[axis].name for axis in r.axes] == ["21"]
    assert r.changes[20] == pytest.approx(formed[:, 20].mean(), abs=0.02)
    assert np.nanmax(np.delete(r.changes, 20)) < 0.01
    assert not mdw.folding_degree(helix_coil(300, 40)).stays_folded


def test_the_residues_named_in_lysozyme_are_those_whose_dihedrals_flip(data):
    r = mdw.folding_degree(load_reference(data, "lysozyme-1am7"))
    assert "residues 131-135, 27-28 and 57-58" in r.finding
    angles = np.radians([r.sample.phi, r.sample.psi])[..., 1:-1]
    spread = stats.circstd(angles, axis=1).max(axis=0)
    named = r.changes[1:-1] >= 0.05
    assert spread[named].min() > np.quantile(spread, 0.8)


def test_the_helicity_fit_is_scipys_with_wider_intervals():
    r = mdw.folding_degree(helix_coil(4000, 10))
    fit, plain = r.helicity_fit(), stats.linregress(r.namd_alpha(), r.helical_content)
    values = [estimate.value for estimate in fit.values()]
    assert values == pytest.approx([plain.slope, plain.intercept, plain.rvalue], abs=1e-4)
    assert fit["slope"].high - fit["slope"].low > 3.92 * plain.stderr
    with pytest.raises(mdw.InputError, match="five bonded residues"):
        mdw.folding_degree(helix_coil(20, 4)).helicity_fit()
