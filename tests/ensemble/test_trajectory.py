import mdtraj as md
import numpy as np
import pandas as pd
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.ensemble.forward import geometry as forward
from mdwidgets.errors import DataError, SelectionError, SettingError
from mdwidgets.runtime.stages import StageCache

pytestmark = pytest.mark.filterwarnings("error::mdwidgets.AnalysisWarning")

LABELS = np.random.default_rng(0).integers(0, 4, 200)
COLUMNS = ["type", "value", "res1", "atom1", "res2", "atom2"]
TABLE = pd.DataFrame(
    [
        ("noe", 3.0, "TYR2", "HA", "TRP9", "HA"),
        ("noe", 4.0, "GLY7", "QA", "THR8", "MG"),
        ("J", 8.0, "ASP3", None, None, None),
    ],
    columns=COLUMNS,
)
SHIFTS = {"type": "cs", "value": [8.8, 4.1], "res1": "TYR2", "atom1": ["H", "HA"]}


@pytest.fixture(scope="module")
def traj(chignolin):
    return chignolin[::50]


@pytest.fixture(scope="module")
def peer(traj):
    return traj.to_mdtraj()


def atom(peer, number, name):
    return peer.top.select(f"residue {number} and name {name}").item()


def per_state(values, weights=None):
    weights = np.ones(len(values)) if weights is None else weights
    return np.array([np.average(values[s == LABELS], 0, weights[s == LABELS]) for s in range(4)])


def methyl_distances(peer):
    pairs = [(atom(peer, 7, f"HA{a}"), atom(peer, 8, f"HG2{b}")) for a in "23" for b in "123"]
    return 10 * md.compute_distances(peer, pairs).astype(float), pairs


def build(traj, table=TABLE, labels=LABELS, **options):
    return mdw.Ensemble.from_trajectory(traj, labels, table, **options)


@pytest.mark.parametrize("weighted", [False, True])
def test_linear_distances_and_couplings_match_mdtraj(traj, peer, weighted, monkeypatch):
    monkeypatch.setattr(forward, "_VALUES_IN_A_BLOCK", 1)
    weights = np.random.default_rng(1).random(200) if weighted else None
    ensemble = build(traj.take(None, weights))
    distances, pairs = methyl_distances(peer)
    cosine = np.cos(md.compute_phi(peer)[1][:, 1] - np.pi / 3)
    expected = np.column_stack([distances, 8.40 * cosine**2 - 1.36 * cosine + 0.33])
    assert ensemble.predictions[:, 1:] == pytest.approx(per_state(expected, weights), abs=1e-4)
    totals = np.bincount(LABELS, weights)
    assert ensemble.prior == pytest.approx(totals / totals.sum())
    assert ensemble.weights == pytest.approx([1, *[1 / 6] * 6, 1])
    assert ensemble.measured.tolist() == [3, *[4] * 6, 8]
    assert ensemble.errors.tolist() == [*[1] * 7, 0.36]
    assert ensemble.atoms[1:] == (*pairs, tuple(md.compute_phi(peer)[0][1]))
    assert len(set(ensemble.labels)) == 8


def test_r6_averages_frames_and_protons_into_one_row(traj, peer):
    distances, pairs = methyl_distances(peer)
    expected = per_state(distances**-6).mean(axis=1) ** (-1 / 6)
    ensemble = build(traj, averaging="r6")
    assert ensemble.predictions[:, 1] == pytest.approx(expected, abs=1e-4)
    assert ensemble.weights.tolist() == [1, 1, 1]
    assert ensemble.atoms[1] in pairs

    rows = [("noe", 4.0, 7, f"HA{a}", 8, f"HG2{b}") for a in "23" for b in "123"]
    grouped = pd.DataFrame(rows, columns=COLUMNS).assign(group=1)
    merged = build(traj, grouped, averaging="r6", stereo="names")
    assert merged.predictions[:, 0] == pytest.approx(expected, abs=1e-4)
    assert merged.weights == pytest.approx([1])


def test_karplus_sets_and_glycine(traj, peer):
    phi = md.compute_phi(peer)[1][:, 5]
    table = {"type": "3J(HN,HA)", "value": 5, "residue": 7, "atom": ["HA2", "HA3"]}
    cosine = np.cos(phi[:, None] + np.radians([-60, 60]))
    ensemble = build(traj, table, karplus="pardi")
    assert ensemble.predictions == pytest.approx(
        per_state(6.4 * cosine**2 - 1.4 * cosine + 1.9), abs=1e-4
    )
    assert ensemble.errors.tolist() == [0.76, 0.76]
    own = build(traj, table, karplus=(0, 1, 0))
    assert own.predictions == pytest.approx(per_state(cosine), abs=1e-5)
    assert own.errors is None


def test_frame_weights_give_the_populations_and_keep_ratios_within_states(traj):
    before, labels = np.random.default_rng(2).random(200), np.where(LABELS == 3, -1, LABELS)
    ensemble = build(traj.take(None, before), labels=labels)
    weights = ensemble.frame_weights([0.5, 0, 0.5])
    assert np.bincount(LABELS, weights) == pytest.approx([0.5, 0, 0.5, 0])
    assert np.ptp((weights / before)[LABELS == 0]) < 1e-12
    whole = build(traj.take(None, before))
    assert whole.frame_weights(whole.prior) == pytest.approx(before / before.sum())
    with pytest.raises(DataError, match="no frames"):
        mdw.examples.three_state_toy().frame_weights([1, 1, 1])


def test_medoids_are_the_most_central_frames(traj, peer):
    labels = np.arange(200) % 10
    ca = peer.atom_slice(peer.top.select("name CA"))
    for state, medoid in enumerate(build(traj, labels=labels).medoids):
        own = ca[labels == state]
        sums = [md.rmsd(own, own, frame).sum() for frame in range(len(own))]
        assert medoid == state + 10 * np.argmin(sums)


def test_forms_of_labels(traj, tmp_path):
    np.save(tmp_path / "labels.npy", LABELS)
    np.savetxt(tmp_path / "labels.dat", LABELS)
    counted = np.column_stack([np.arange(1, 201), LABELS])
    np.savetxt(tmp_path / "cnum.dat", counted, "%8d", header="Frame  Cnum_00001", comments="#")
    forms = [LABELS + 1, LABELS * 10.0, np.array(list("abcd"))[LABELS], pd.Series(LABELS)]
    forms += [[LABELS[:50], LABELS[50:]], *tmp_path.iterdir()]
    expected = build(traj).identity
    assert [build(traj, labels=form).identity for form in forms] == [expected] * len(forms)


def test_a_markov_model_gives_the_prior(traj):
    assert build(traj, prior=[4, 3, 2, 1]).prior.tolist() == [0.4, 0.3, 0.2, 0.1]
    assert build(traj, labels=LABELS + 1, prior=[4, 3, 2, 1]).state_names == ("1", "2", "3", "4")
    with pytest.warns(mdw.AnalysisWarning, match="lists 2 of the 4"):
        assert build(traj, prior={3: 0.75, 0: 0.25}).prior.tolist() == [0.25, 0, 0, 0.75]

    gap = np.array([0, 1, 3, 4])[LABELS]
    ensemble = build(traj, labels=gap, prior=[4, 3, 0, 2, 1])
    assert ensemble.predictions[[0, 1, 3, 4]].tolist() == build(traj).predictions.tolist()
    assert (ensemble.medoids[2], ensemble.frame_states.tolist()) == (-1, gap.tolist())
    with pytest.raises(DataError, match=r"in row 2\. That state has no frames"):
        build(traj, labels=gap, prior=[1, 1, 1, 1, 1])


def test_macrostates_by_state_or_by_frame(traj):
    by_frame = np.where(LABELS < 2, "shut", "open")
    by_frame[:10] = "open"
    for given in (by_frame, ["shut", "shut", "open", "open"], {3: 0, 2: 0, 1: 1, 0: 1}):
        assert build(traj, macrostates=given).macrostates.tolist() == [1, 1, 0, 0]


def test_relevance_results_and_partitions(traj, chignolin):
    result = mdw.resolution_relevance(traj, stride=2, n_clusters=6, validate=False)
    partition, table = result.partition(), mdw.examples.chignolin_measurements()
    ensemble = build(traj, table, result)
    assert ensemble.identity == build(traj, table, partition.assign()).identity
    assert ensemble.medoids.tolist() == partition.medoids.tolist()
    assert eval(ensemble.python_code()).identity == ensemble.identity
    clustered = build(traj, labels=partition, assign=False)
    assert clustered.prior == pytest.approx(partition.weights)
    assert clustered.frames.tolist() == partition.frames.tolist()
    with pytest.raises(DataError, match="not made from these frames"):
        build(chignolin[1::50], labels=result)


def test_a_stride_keeps_every_state(traj):
    labels = np.r_[np.zeros(199, int), 1]
    thin = build(traj, labels=labels, stride=10)
    assert thin.prior.tolist() == [0.995, 0.005]
    assert thin.predictions[0] == pytest.approx(
        build(traj[:199:10], labels=[0] * 20).predictions[0]
    )
    assert thin.predictions[1] == pytest.approx(build(traj, labels=labels).predictions[1])


def test_shifts_come_from_a_per_frame_table(traj, peer, tmp_path):
    values = np.random.default_rng(3).normal([8.5, 4.3], 0.3, (200, 2))
    frame = pd.DataFrame({"Tyr2_HA": values[:, 1], "tyr2:h": values[:, 0], "other": 0.0})
    frame.to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    frame.assign(frame=range(200))[::-1].to_excel(tmp_path / "b.xlsx", index=False)
    np.save(tmp_path / "c.npy", values)
    table = pd.concat([TABLE, pd.DataFrame(SHIFTS)])
    for source in (frame, dict(frame), values, values.tolist(), *tmp_path.iterdir()):
        ensemble = build(traj, table, per_frame=source)
        assert ensemble.predictions[:, -2:] == pytest.approx(per_state(values))
    assert ensemble.atoms[-1] == (atom(peer, 2, "HA"),)

    some = frame.rename_axis("frame")[::4]
    expected = per_state(values, np.arange(200) % 4 == 0)
    assert build(traj, SHIFTS, per_frame=some).predictions == pytest.approx(expected)
    values[17, 1] = np.nan
    for source, message in [
        (values, "nan in row 17 for TYR2 HA"),
        (frame[:100], "100 rows"),
        (some[:1], "no frame of state"),
        (frame.assign(frame=5), "frame 5 twice"),
        (frame[["tyr2:h"]], r"row 1 \(TYR2 HA\): .* per_frame="),
        ({"x": values[:, 0], "y": values[:, 0]}, "none is headed by"),
    ]:
        with pytest.raises(DataError, match=message):
            build(traj, SHIFTS, per_frame=source)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("noe", 3, "TYR2", "HZ9", "TRP9", "HA"), "TYR2 has no atom 'HZ9'. It has H, HA, HB2"),
        (("noe", 3, "TYR3", "HA", "TRP9", "HA"), "residue 3 is ASP3, not TYR"),
        (("noe", 3, "44", "HA", "TRP9", "HA"), "there is no residue 44 .* GLY1 to GLY10"),
        (("noe", 3, "B:2", "HA", "TRP9", "HA"), "there is no B:2"),
        (("noe", 3, "TYR", "HA", "TRP9", "HA"), "'TYR' is not a residue"),
        (("noe", 3, "TYR2", "HA", None, None), "a distance needs two atoms"),
        (("noe", 3, "TYR2", "HA", "TYR2", "HA"), "both ends are the same atom"),
        (("J", 3, "GLY1", None, None, None), "GLY1 has no φ"),
        (("J", 3, "PRO4", None, None, None), "PRO4 has no amide proton"),
        (("J", 3, "TYR2", "HA", "TYR2", "HB2"), r"only 3J\(HN,HA\)"),
        (("J", 3, "TYR2", "HA", "ASP3", "H"), r"only 3J\(HN,HA\)"),
        (("rdc", 3, "TYR2", "N", "TYR2", "H"), "only NOEs .* per_frame="),
    ],
)
def test_a_bad_row_is_named(traj, tmp_path, row, message):
    pd.DataFrame([TABLE.iloc[0].tolist(), row], columns=COLUMNS).to_csv(path := tmp_path / "m.csv")
    with pytest.raises((SelectionError, DataError), match=rf"m\.csv, line 3 \(.*\): {message}"):
        build(traj, path)


def test_bad_settings_and_labels(traj, peer):
    for options in ({"averaging": "r3"}, {"karplus": (1, 2)}, {"stride": 0}, {"stereo": True}):
        with pytest.raises(SettingError, match=next(iter(options))):
            build(traj, **options)
    for labels in (LABELS[::2], 4, None, np.ones((200, 2))):
        with pytest.raises(DataError, match="one label for each of 200"):
            build(traj, labels=labels)
    with pytest.raises(DataError, match="frame 0 the label nan"):
        build(traj, labels=np.r_[np.nan, LABELS[1:]])
    with pytest.raises(SelectionError, match="no hydrogens"):
        build(peer.atom_slice(peer.top.select("mass > 5")))


def test_saved_ensembles_keep_their_frames(traj, tmp_path):
    ensemble = build(traj.take(None, np.arange(1, 201)))
    ensemble.save(tmp_path / "e.npz")
    opened = mdw.Ensemble.open(tmp_path / "e.npz")
    assert opened.trajectory is None
    assert opened.open_trajectory().identity == ensemble.trajectory.identity
    assert opened.atoms == ensemble.atoms
    assert opened.frame_weights([1] * 4).tolist() == ensemble.frame_weights([1] * 4).tolist()


def test_threads_and_workers_give_the_same_numbers(traj, client, monkeypatch):
    monkeypatch.setattr(forward, "_VALUES_IN_A_BLOCK", 1)
    with mdw.use_threads(1):
        alone = build(traj).identity
    with mdw.use_threads(3):
        assert build(traj).identity == alone
    assert build(traj, client=client).identity == alone


def test_progress_cancelling_and_reuse(traj, monkeypatch):
    def cancel(done, label):
        if done > 0.4:
            raise mdw.Cancelled

    with pytest.raises(mdw.Cancelled):
        build(traj, progress=cancel)
    seen = []
    with StageCache().active():
        first = build(traj, progress=lambda done, label: seen.append(done))
        monkeypatch.setattr(forward, "state_means", None)
        assert build(traj, prior=[1] * 4).predictions.tolist() == first.predictions.tolist()
    assert seen == sorted(seen)
    assert seen[-1] == 1
