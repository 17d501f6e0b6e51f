"""For any input, view, hand-over and method, `python_code` gives the same result."""

import dataclasses
import shutil
from collections.abc import Mapping
from contextlib import closing

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.quoting import literal

pytestmark = [
    pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning"),
    pytest.mark.filterwarnings("ignore:::MDAnalysis"),
]

AWKWARD = "traj's {é} [1] #'); 1 % 0; ('"
ON_DISK = ("example", "file", "runs")
INPUTS = (*ON_DISK, "mdtraj", "mdtraj runs", "file with a topology in memory", "universe", "group")
QUICK = {"steps": 1000, "repeats": 2}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, chignolin):
    (place := tmp_path_factory.mktemp("scripts") / AWKWARD).mkdir()
    chignolin[:5000:25].write(place / f"{AWKWARD}.xtc")
    mdw.examples.chignolin("ff99sb-ildn")[:5000:25].write(place / "b.xtc")
    chignolin[:1].write(place / "top.pdb")
    mdw.examples.chignolin_measurements().to_csv(place / f"{AWKWARD}.csv", index=False)
    return place


@pytest.fixture
def load(folder, chignolin):
    """Load one of `INPUTS`, of 200 frames or more."""
    first, top = folder / f"{AWKWARD}.xtc", folder / "top.pdb"

    def opened(kind, **view):
        match kind:
            case "example":
                return mdw.load(chignolin[100::50], **view)
            case "file":
                return mdw.load(first, top, timestep=np.float32(2.5), **view)
            case "runs":
                return mdw.load([first, folder / "b.xtc"], top, runs="independent", **view)
            case "mdtraj":
                return mdw.load(chignolin[::50].to_mdtraj(), **view)
            case "mdtraj runs":
                runs = [chignolin[start::99].to_mdtraj() for start in (0, 50)]
                return mdw.load(runs, runs="independent", timestep=4, **view)
            case "file with a topology in memory":
                return mdw.load(first, chignolin.topology, **view)
        universe = pytest.importorskip("MDAnalysis").Universe(str(top), str(first))
        if kind == "universe":
            return mdw.load(universe, **view)
        universe.transfer_to_memory()
        return mdw.load(universe.select_atoms("not (resid 9 and name HH2)"), **view)

    return opened


def random_view(load, kind, rng, even=False):
    """`load`'s own slice, then up to three more steps. `even` keeps time running evenly."""
    bounds = {"start": rng.integers(1, 9), "stop": -rng.integers(1, 9), "step": rng.integers(1, 3)}
    view = load(kind, **{name: value for name, value in bounds.items() if rng.random() < 0.6})
    for step in rng.integers(2 if even else 6, size=rng.integers(4)):
        some = rng.permutation(len(view))[: len(view) - 5]
        view = [
            view[rng.integers(5) : -1],
            view.take(range(1, len(view), 2 if len(view) > 120 else 1)),
            view[::-1],
            view.take(some),
            view.take(np.sort(some), rng.random(len(some))),
            view.take(None, rng.random(len(view))),
        ][step]
    return view


def random_settings(method, traj, rng):
    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    select = one_of("ca", "name CA or name 'N'", traj.select("ca")[1:])
    structure = one_of(None, np.int64(3), mdw.examples.chignolin_native(), traj[5])
    return {
        "good_turing": {"stride": one_of(None, np.int32(2)), "select": select, "start": 3},
        "folding_degree": {
            "structure": structure,
            "stride": one_of(1, 2),
            "weights": one_of(None, rng.random(len(traj))),
            "dssp_frames": 10,
        },
        "resolution_relevance": {
            "linkage": one_of("average", np.str_("ward")),
            "stride": one_of(None, 1, 3),
            "select": select,
            "n_clusters": one_of(None, 4),
        },
        "compare_linkages": {"linkages": ["single", "ward"], "selections": [select], "stride": 2},
        "reduce_trajectory": {"keep": 0.3, "metric": one_of("tm", "rmsd"), "reference": structure},
    }[method]


def run(code, **variables):
    """The script's result. It must leave the user's variables as they are."""
    exec(code, scope := dict(variables))
    assert all(scope[name] is value for name, value in variables.items())
    return scope["result"]


def variables(kind, traj):
    return {} if kind in ON_DISK else {"traj": traj}


def numbers(node):
    """Every array and number in a result, by its place."""
    if dataclasses.is_dataclass(node):
        names = {field.name for field in dataclasses.fields(node)} - {"source", "trajectory"}
        return {
            name: numbers(getattr(node, name)) for name in names - {"inputs", "settings", "_given"}
        }
    if isinstance(node, Mapping):
        return {key: numbers(value) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [numbers(item) for item in node if not isinstance(item, str)]
    return None if isinstance(node, str) else node


def assert_same(again, result):
    assert type(again) is type(result)
    assert again.finding == result.finding
    assert again.inputs.get("trajectory") == result.inputs.get("trajectory")
    np.testing.assert_equal(numbers(again), numbers(result))


@pytest.mark.parametrize("kind", INPUTS)
def test_any_view_is_made_again_from_itself_or_its_root(kind, load):
    rng = np.random.default_rng(INPUTS.index(kind))
    for _ in range(4):
        view = random_view(load, kind, rng)
        for held in (view, view.root, view.root[7:]):
            again = eval(view.python_code(), {"mdw": mdw, **variables(kind, held)})
            assert again.identity == view.identity


@pytest.mark.parametrize(
    "method",
    [
        "good_turing",
        "folding_degree",
        "resolution_relevance",
        "compare_linkages",
        "reduce_trajectory",
    ],
)
@pytest.mark.parametrize("kind", ["example", "file", "runs", "mdtraj runs", "universe"])
def test_any_function_on_any_view(kind, method, load, tmp_path):
    rng = np.random.default_rng([INPUTS.index(kind), len(method)])
    traj = random_view(load, kind, rng, even=method == "good_turing")
    result = getattr(mdw, method)(traj, **random_settings(method, traj, rng))
    assert_same(run(result.python_code(), **variables(kind, traj)), result)
    result.save(tmp_path / "saved.npz")
    assert mdw.load_result(tmp_path / "saved.npz").python_code() == result.python_code()


@pytest.mark.parametrize("kind", ["example", "runs", "mdtraj", "group"])
def test_hand_overs_by_hand(kind, load, folder):
    rng = np.random.default_rng([INPUTS.index(kind), 1])
    traj = random_view(load, kind, rng)
    reduced = mdw.reduce_trajectory(traj, keep=0.5, checks=False).trajectory
    settings = random_settings("resolution_relevance", reduced, rng)
    clusters = mdw.resolution_relevance(reduced, **settings)
    assert_same(run(clusters.python_code(), **variables(kind, traj)), clusters)

    reweighted = reduced.take(None, rng.random(len(reduced)))
    table = folder / f"{AWKWARD}.csv"
    models = {
        AWKWARD: mdw.Ensemble.from_trajectory(reweighted, clusters.partition(5), table, stride=2),
        "b": mdw.Ensemble.from_trajectory(reduced, clusters, table, name=AWKWARD, assign=False),
    }
    for function, name, data in [
        (mdw.biceps, "ensemble", models[AWKWARD]),
        (mdw.biceps_score, "ensemble", models["b"].subset("J")),
        (mdw.rank_models, "models", models),
    ]:
        result = function(data, types="J", **QUICK)
        assert_same(run(result.python_code(), **({} if kind in ON_DISK else {name: data})), result)


@pytest.mark.parametrize(
    ("kind", "measurements", "reduce"),
    [
        ("example", "bundled", False),
        ("runs", "file", True),
        ("mdtraj", "frame", True),
        ("universe", "rows", False),
    ],
)
def test_every_tab_of_the_explorer(kind, measurements, reduce, load, folder):
    traj = random_view(load, kind, np.random.default_rng([INPUTS.index(kind), 2]), even=True)
    edited = mdw.examples.chignolin_measurements().assign(
        label=lambda t: AWKWARD + t.index.map(str)
    )
    table = {
        "bundled": None,
        "file": folder / f"{AWKWARD}.csv",
        "frame": edited.set_index("label"),
        "rows": edited.to_dict("records"),
    }[measurements]
    with closing(mdw.Explorer(traj, measurements=table)) as explorer:
        explorer["reduction"].keep = 0.4
        explorer.use_stride()
        if reduce:
            explorer.use_reduced("relevance")
            explorer.use_reduced("folding")
        explorer["relevance"].n_clusters = 3
        explorer["biceps"].steps = 1000
        explorer.use_weights()
        for tab in ("good_turing", "reduction", "relevance", "biceps", "folding"):
            result = explorer[tab].wait()
            assert_same(run(explorer[tab].python_code(), **variables(kind, traj)), result)

        # Two trajectories in memory cannot both be traj, so such models are passed in.
        ensemble = explorer["biceps"].result.ensemble
        ranking = mdw.rank_models([ensemble], **QUICK)
        given = {} if kind in ON_DISK else {"models": [ensemble]}
        assert_same(run(ranking.python_code(), **given), ranking)


@pytest.mark.parametrize(
    ("widget", "first", "then"),
    [
        ("GoodTuringWidget", {"stride": 2}, {"select": "heavy"}),
        ("FoldingDegreeWidget", {"dssp_frames": 10}, {"tolerance": 0.7, "segments": "2-5, 6-9"}),
        ("RelevanceWidget", {"linkage": "complete"}, {"cutoff": 2.0}),
        ("ReductionWidget", {"keep": 0.2}, {"metric": "rmsd"}),
    ],
)
def test_a_widget_whose_settings_changed(widget, first, then, chignolin):
    raw = chignolin[::50].to_mdtraj()
    with closing(getattr(mdw, widget)(traj := mdw.load(raw, start=5, step=2), **first)) as shown:
        shown.wait()
        for name, value in then.items():
            setattr(shown, name, value)
        result = shown.wait()
        for held in (traj, raw):
            assert_same(run(shown.python_code(), traj=held), result)


def test_a_convergence_study():
    models = {AWKWARD: mdw.examples.three_state_toy(np.int64(1))}
    result = mdw.score_convergence(models, counts=np.array([1, 2]), sigma=0.5, **QUICK)
    assert_same(run(result.python_code()), result)


def test_weights_too_many_to_print_come_from_the_saved_result(chignolin, tmp_path, monkeypatch):
    monkeypatch.setattr("mdwidgets.analysis.folding.result._MOST_PRINTED_WEIGHTS", 10)
    monkeypatch.chdir(tmp_path)
    result = mdw.folding_degree(chignolin[::100], weights=np.arange(100), dssp_frames=10)
    assert "save this result as folding.npz" in result.python_code()
    result.save("folding.npz")
    assert_same(run(result.python_code()), result)


def test_a_script_runs_from_any_folder(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    traj = mdw.load("b.xtc", "top.pdb")
    np.save("labels.npy", np.arange(len(traj)) % 3)
    ensemble = mdw.Ensemble.from_trajectory(traj, "labels.npy", f"{AWKWARD}.csv")
    results = [
        mdw.biceps(ensemble, **QUICK),
        mdw.folding_degree(traj, structure="top.pdb", dssp_frames=10),
        mdw.reduce_trajectory(traj, reference="top.pdb"),
    ]
    monkeypatch.chdir(tmp_path)
    for result in results:
        assert_same(run(result.python_code()), result)


def test_a_widget_names_the_files_where_it_found_them(folder, tmp_path):
    before = shutil.copytree(folder, tmp_path / "before")
    mdw.good_turing(mdw.load(before / "b.xtc", before / "top.pdb")[9:]).save(before / "saved.npz")
    with closing(mdw.GoodTuringWidget(before.rename(tmp_path / "after") / "saved.npz")) as shown:
        assert run(shown.python_code()).finding == shown.result.finding


def test_any_text_and_number_is_quoted_exactly():
    rng = np.random.default_rng(0)
    for _ in range(100):
        text = "".join(rng.choice(list("'\"\\\n\r{}#%é \udc80\u2028a"), 8))
        values = {text: [np.str_(text), (text,), (), rng.normal(size=2), np.float32(rng.random())]}
        values["special"] = [np.nan, -np.inf, None, np.True_, range(5, 0, -2)]
        np.testing.assert_equal(eval(literal(values), {}), values)
