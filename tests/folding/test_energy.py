"""Free energy, basins and paths, and the result that holds them."""

import numpy as np
import pytest
from scipy import ndimage

import mdwidgets as mdw
from benchmarks.bench_folding import helix_coil
from mdwidgets.analysis.folding import free_energy
from mdwidgets.errors import DataError, FileError
from mdwidgets.plots.catalogue import panels_of
from mdwidgets.plots.static import render
from mdwidgets.runtime.stages import StageCache

KT = 0.0019872043 * 300


def surface_of(energy, limits=((0, 1), (0, 1))):
    """The surface of one synthetic frame in each bin, with its Boltzmann weight."""
    centres = [a + (b - a) * (np.arange(len(energy)) + 0.5) / len(energy) for a, b in limits]
    x, y = (grid.ravel() for grid in np.meshgrid(*centres, indexing="ij"))
    weights = np.nan_to_num(np.exp(-energy.ravel() / KT))
    return free_energy(x, y, weights=weights, bins=len(energy), smoothing=0, limits=limits)


@pytest.fixture(scope="module")
def hairpin(chignolin):
    return mdw.folding_degree(chignolin, temperature=330)


@pytest.mark.parametrize("weighted", [False, True])
def test_energy_is_the_log_of_numpys_histogram(weighted):
    rng = np.random.default_rng(0)
    x, y = rng.beta(2, 5, (2, 3000)).astype(np.float32)
    weights = rng.random(3000) * (x > 0.2) if weighted else None
    for series in ([x], [x, y]):
        surface = free_energy(*series, weights=weights, bins=23, smoothing=0, temperature=350)
        counts = np.histogramdd(np.transpose(series), surface.edges, weights=weights)[0]
        assert counts.sum() == pytest.approx(3000 if weights is None else weights.sum())
        counts[counts == 0] = np.nan
        wanted = -KT * 350 / 300 * np.log(counts / np.nanmax(counts))
        np.testing.assert_allclose(surface.energy, wanted, atol=1e-9)
        smooth = free_energy(*series, weights=weights, bins=23, smoothing=2)
        np.testing.assert_array_equal(np.isnan(smooth.energy), np.isnan(wanted))
        assert np.nanmin(smooth.energy) == 0


def test_smoothing_leaves_a_flat_surface_flat_up_to_its_edges():
    flat = free_energy(np.arange(1000) / 1000 + 0.0005, bins=20, smoothing=3)
    np.testing.assert_allclose(flat.energy, 0, atol=1e-12)


def test_the_path_over_two_wells_follows_the_curved_valley_through_the_known_saddle():
    x, y = np.meshgrid(*[np.linspace(-1.5, 1.5, 75)] * 2, indexing="ij")
    energy = 2 * (x**2 - 1) ** 2 + 6 * (y - 0.8 * (1 - x**2)) ** 2
    surface = surface_of(energy, [(-1.52, 1.52)] * 2)
    np.testing.assert_allclose([b.position for b in surface.basins], [(-1, 0), (1, 0)], atol=0.05)
    assert [b.population for b in surface.basins] == pytest.approx([0.5, 0.5], abs=0.01)
    path = surface.path("A", "B")
    assert path.points[path.saddle] == pytest.approx((0, 0.8), abs=0.03)
    assert (path.barrier, path.reverse_barrier) == pytest.approx((2, 2), abs=0.02)
    u, v = path.points.T
    assert np.abs(v - 0.8 * (1 - u**2)).max() < 0.15
    assert (np.diff(path.energy[: path.saddle + 1]) >= 0).all()
    assert (np.diff(path.energy[path.saddle :]) <= 0).all()


@pytest.mark.parametrize("seed", range(12))
def test_no_route_is_lower_than_the_path_and_none_is_missed(seed):
    rng = np.random.default_rng(seed)
    energy = rng.random((14, 14)) if seed % 2 else rng.integers(0, 4, (14, 14)) / 2
    energy[rng.random((14, 14)) < 0.05 * seed] = np.nan
    surface, eight = surface_of(energy), np.ones((3, 3))
    for a, b in rng.choice(np.argwhere(np.isfinite(energy)), (15, 2)):

        def joined(allowed, a=a, b=b):
            pools = ndimage.label(allowed, eight)[0]
            return pools[tuple(a)] == pools[tuple(b)] != 0

        if not joined(np.isfinite(energy)):
            with pytest.raises(DataError, match="No sampled path"):
                surface.path((a + 0.5) / 14, (b + 0.5) / 14)
            continue
        path = surface.path((a + 0.5) / 14, (b + 0.5) / 14)
        steps = np.transpose(np.unravel_index(path.cells, energy.shape))
        np.testing.assert_array_equal(steps[[0, -1]], [a, b])
        assert (np.abs(np.diff(steps, axis=0)).max(axis=1) == 1).all()
        assert len(set(path.cells)) == len(path.cells)
        assert not joined(surface.energy < path.energy.max())
    if seed % 2:
        walled = np.nan_to_num(energy, nan=np.inf)
        lowest = ndimage.minimum_filter(walled, 3, mode="constant", cval=np.inf)
        np.testing.assert_allclose(
            sorted(surface.minima.tolist()), (np.argwhere(energy == lowest) + 0.5) / 14
        )


def test_noise_makes_minima_but_not_basins():
    rng = np.random.default_rng(1)
    x, y = rng.normal(0, 0.07, (2, 20_000)) + np.where(np.arange(20_000) < 5000, 0.3, 0.7)
    surface = free_energy(x, y, bins=45)
    assert len(surface.minima) > 2
    assert [b.population for b in surface.basins] == pytest.approx([0.25, 0.75], abs=0.01)
    assert surface.basins[0].energy == pytest.approx(KT * np.log(3), abs=0.08)


@pytest.mark.parametrize("value", [0.0, 0.4, 1.0, -250.0])
def test_a_constant_variable_has_one_basin(value):
    (basin,) = free_energy([value] * 9).basins
    assert (basin.position[0], basin.population) == pytest.approx((value, 1), rel=0.02, abs=0.02)


@pytest.mark.parametrize(
    ("series", "options"),
    [
        ([[]], {}),
        ([[1, np.nan]], {}),
        ([[1, 2], [1]], {}),
        ([["a"]], {}),
        ([[1, 2]], {"weights": [0, 0]}),
        ([[1, 2]], {"limits": [(0, 1.5)]}),
        ([[1, 2]], {"smoothing": -1}),
    ],
)
def test_unusable_series_are_refused(series, options):
    with pytest.raises(mdw.InputError):
        free_energy(*series, **options)


def test_the_order_is_that_in_which_a_synthetic_helix_zips():
    r = mdw.folding_degree(
        helix_coil(6000, 14),
        segments="10-13, 2-5, 6-9",
        axes="2-9, 6-13",
        reference="helix",
        bins=12,
    )
    order = [name for group in r.order for name in group]
    assert order.index("2-5") < order.index("6-9") < order.index("10-13")
    assert "2-5 fold first and 10-13 last" in r.finding


def test_basins_that_lie_apart_have_no_path():
    traj = helix_coil(3000, 14)
    content = mdw.folding_degree(traj).helical_content
    r = mdw.folding_degree(
        traj[(content < 0.05) | (content > 0.7)], segments="2-13", reference="helix"
    )
    assert r.path is None
    assert "no sampled path" in r.finding
    with pytest.raises(DataError, match="no path"):
        r.path_frames()


def test_frames_are_found_by_basin_bin_and_path(chignolin):
    r = mdw.folding_degree(chignolin, stride=2)
    points = r.variables[list(r.axes)].T
    for basin in r.surface.basins:
        assert len(r.frames_at(basin.name)) == round(5000 * basin.population)
        lowest = r.frames_at(basin.position)
        assert set(lowest) < set(r.frames_at(basin.name))
        assert {r.surface.cell(point) for point in points[lowest // 2]} == {
            r.surface.cell(basin.name)
        }
    frames = r.path_frames()
    assert [r.surface.cell(point) for point in points[frames // 2]] == r.path.cells.tolist()
    arbitrary = np.array([r.frames_at(point)[0] for point in r.path.points])
    jumps = [np.nansum(np.diff(r.values[own // 2], axis=0) ** 2) for own in (frames, arbitrary)]
    assert jumps[0] < jumps[1] / 2


def test_weights_count_as_repeated_frames_do(chignolin, hairpin):
    counts = np.random.default_rng(0).integers(0, 3, 10_000)
    counts[[*hairpin.variables.argmin(axis=1), *hairpin.variables.argmax(axis=1)]] = 1
    same = {"structure": chignolin[hairpin.structure.frame :], "axes": "4-7, 8-9", "bins": 20}
    repeated = mdw.folding_degree(chignolin.take(np.repeat(np.arange(10_000), counts)), **same)
    own = mdw.folding_degree(chignolin.take(None, counts), **same)
    beside = mdw.folding_degree(chignolin, weights=counts, **same)
    for landscape in (own.landscape, beside.reweighted):
        np.testing.assert_allclose(landscape.surface.energy, repeated.surface.energy, atol=1e-9)
        np.testing.assert_allclose(landscape.progress, repeated.landscape.progress, atol=1e-6)
    np.testing.assert_array_equal(
        beside.surface.energy, mdw.folding_degree(chignolin, **same).surface.energy
    )
    assert counts[beside.path_frames(reweighted=True)].all()
    assert counts[own.frames_at("A")].all()
    assert "Reweighting takes" in beside.finding


def test_reweighted_basins_keep_their_letters(hairpin):
    weights = np.ones(10_000)
    weights[hairpin.frames_at("A")] = 0
    r = hairpin.revise(weights=weights)
    assert [basin.name for basin in r.reweighted.surface.basins] == ["B", "C"]
    assert r.reweighted.ends == ("B", "C")
    assert "Reweighting takes B+C from 42% to 100% (interval not determined)" in r.finding


def test_weights_on_a_handful_of_frames_warn(hairpin):
    with pytest.warns(mdw.AnalysisWarning, match="only 3 effective frames"):
        hairpin.revise(weights=np.arange(10_000) < 3)


def test_a_saved_result_changes_its_view_without_the_trajectory(chignolin, tmp_path):
    memory, weights = chignolin[::5].to_mdtraj(select="backbone"), np.linspace(0, 1, 2000)
    mdw.folding_degree(memory, structure=memory[124], weights=weights).save(tmp_path / "r.npz")
    changes = {"tolerance": 0.6, "segments": "4-6, 7-8", "reference": "category", "bins": 12}
    loaded = mdw.load_result(tmp_path / "r.npz").revise(**changes)
    direct = mdw.folding_degree(memory, structure=memory[124], weights=weights, **changes)
    assert loaded.finding == direct.finding
    np.testing.assert_array_equal(
        loaded.reweighted.surface.energy, direct.reweighted.surface.energy
    )
    np.testing.assert_equal(loaded.table(), direct.table())
    with pytest.raises(FileError):
        loaded.revise(method="full")


def test_the_settings_reproduce_the_result(chignolin):
    for structure in (None, 620, mdw.examples.chignolin_native(), chignolin[620:]):
        r = mdw.folding_degree(chignolin, stride=4, structure=structure, segments=[(4, 6), (7, 8)])
        again = mdw.folding_degree(chignolin, **r.settings)
        assert (again.finding, again.settings) == (r.finding, r.settings)
    assert len(r.revise(stride=8).values) == 1250


def test_new_view_settings_read_no_coordinates(chignolin, monkeypatch):
    with StageCache().active():
        mdw.folding_degree(chignolin, structure=620)
        monkeypatch.setattr(mdw.Trajectory, "coordinates", None)
        r = mdw.folding_degree(chignolin, structure=620, tolerance=0.5, segments="2-9", bins=9)
    assert r.surface.energy.shape == (9,)


@pytest.mark.parametrize("dimensions", [1, 2])
def test_a_bare_surface_is_a_whole_result(dimensions, tmp_path):
    rng = np.random.default_rng(0)
    x, y = rng.normal(0, 0.1, (2, 4000)) + (rng.random(4000) < 0.3)
    given = dict(zip("xy"[:dimensions], (x, y), strict=False), weights=rng.random(4000))
    made = free_energy(**given, limits=[(-1, 2)] * dimensions, temperature=310)
    made.save(tmp_path / "r.npz")
    loaded = mdw.load_result(tmp_path / "r.npz")
    exec(loaded.python_code(), given)
    np.testing.assert_equal(given["result"].table(), made.table())
    assert loaded.finding == made.finding
    assert loaded.table()["probability"][loaded.table()["basin"] == "B"].sum() == pytest.approx(
        0.3, abs=0.02
    )
    assert render(panels_of(loaded)["Free energy"](loaded), "svg")
    with pytest.raises(mdw.InputError, match="cannot show"):
        mdw.FoldingDegreeWidget(loaded)
