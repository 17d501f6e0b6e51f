import re
import shutil
import threading
from datetime import UTC, datetime

import ipywidgets
import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

NAME = "run <b>&$x$.xtc"


def uploaded(name, path):
    facts = {"type": "", "size": path.stat().st_size, "last_modified": datetime.now(UTC)}
    return ({"name": name, "content": memoryview(path.read_bytes()), **facts},)


def faults(explorer):
    owners = (explorer, *explorer._widgets.values())
    return [owner._status.error for owner in owners if owner._status.error]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, chignolin):
    place = tmp_path_factory.mktemp("explorer")
    chignolin.write(place / NAME, slice(None, None, 10))
    chignolin.write(place / "top.pdb", [0])
    mdw.examples.chignolin_measurements().to_csv(place / "nmr.csv", index=False)
    return place


@pytest.fixture(scope="module")
def full(folder):
    """All six tabs computed, with clustering on the reduction and folding reweighted."""
    traj = mdw.load(folder / NAME, top=folder / "top.pdb")
    explorer = mdw.Explorer(traj, measurements=folder / "nmr.csv")
    explorer["overview"].reference = 7
    explorer["reduction"].keep = 0.1
    explorer.use_reduced("relevance")
    explorer["relevance"].n_clusters = 12
    explorer["biceps"].steps = 4000
    explorer["good_turing"].threshold = 1.5
    explorer["good_turing"].overlays = {"start": traj[:300]}
    explorer.use_weights()
    explorer.selected_frames = [17, 501]
    explorer.wait()
    assert not faults(explorer)
    yield explorer
    explorer.close()


def test_tabs_compute_when_first_opened_and_share_one_cache_and_view(chignolin):
    alive = ipywidgets.widgets.widget._instances
    mdw.GoodTuringWidget(chignolin[:50]).close()  # nglview keeps a registry from its first import
    before, threads = set(alive), set(threading.enumerate())
    explorer = mdw.Explorer(chignolin[2000:3000])
    explorer.wait()
    assert list(explorer.answers) == ["good_turing"]
    assert explorer.selected_frames == explorer["good_turing"].selected_frames != []
    assert METHODS["folding"].question + "</span>" in explorer._page.strip.value

    explorer._page.tabs.value = "folding"
    explorer.wait()
    assert explorer.tab == "folding" and explorer.answers["folding"] in explorer._page.strip.value
    explorer["folding"].selected_frames = [5]
    assert explorer.selected_frames == explorer["good_turing"].selected_frames == [5]
    assert "frame 2005 " in explorer._host.viewer.labels.value

    explorer.use_stride()
    assert explorer["relevance"].wait().stride == explorer["good_turing"].result.stride > 1
    assert explorer.tab == "relevance" and not faults(explorer)
    explorer.use_reduced("relevance")
    explorer.use_original("relevance")
    assert explorer["relevance"].trajectory is explorer.trajectory
    with pytest.raises(mdw.InputError, match="evenly spaced"):
        explorer.use_reduced("good_turing")
    explorer.close()
    assert [alive[key] for key in set(alive) - before] == []
    assert set(threading.enumerate()) <= threads


def test_hand_overs_carry_frames_and_weights(full):
    reduction, partition = full["reduction"].result, full["relevance"].partition
    np.testing.assert_allclose(partition.weights, np.bincount(partition.labels, reduction.weights))
    posterior = full["biceps"].posterior
    np.testing.assert_allclose(posterior.ensemble.prior, partition.weights)
    states = partition.labels[np.searchsorted(reduction.frames, reduction.representative_of)]
    shares = np.bincount(states, full["folding"].weights)
    np.testing.assert_allclose(shares / shares.sum(), posterior.populations)
    assert len(full["folding"]._panel.shown) >= 2 and full["folding"].result.reweighted


def test_a_reduced_tab_speaks_in_original_frames(full):
    reduction = full["reduction"].result
    kept = reduction.frames[full["relevance"].selected_frames]
    assert full.selected_frames == [17, 501] and list(kept) == list(
        reduction.representative_of[[17, 501]]
    )
    full["relevance"].show_cluster(1)
    assert full.selected_frames[0] == reduction.frames[full["relevance"].partition.medoids[1]]
    assert full["folding"].selected_frames == full._host.viewer.frames == full.selected_frames
    full.selected_frames = [17, 501]


def test_a_session_reopens_as_it_was_without_computing(full, tmp_path, monkeypatch):
    full.save(tmp_path / "s.npz")
    monkeypatch.setattr(
        "mdwidgets.widgets.worker.Worker.submit", lambda *_: pytest.fail("computed")
    )
    again = mdw.Explorer.load(tmp_path / "s.npz")
    assert (again.tab, again.selected_frames, again.answers) == ("folding", [17, 501], full.answers)
    assert again._host.viewer.frames == [17, 501] and len(again.answers) == 6
    for name in METHODS:
        again.tab = name
        mine, theirs = again[name]._state(), full[name]._state()
        assert list(mine.pop("overlays", ())) == list(theirs.pop("overlays", ()))
        np.testing.assert_equal(mine, theirs)
        for title in again[name]._panels():
            again[name].panel = title
            assert not faults(again)
    assert again["relevance"].trajectory.identity == full["relevance"].trajectory.identity
    again.close()
    with pytest.raises(mdw.InputError, match=r"Explorer\.load"):
        mdw.load_result(tmp_path / "s.npz")


@pytest.mark.parametrize("fate", ["moved", "changed"])
def test_a_moved_or_changed_trajectory_is_explained(folder, tmp_path, fate):
    old = shutil.copytree(folder, tmp_path / "old")
    explorer = mdw.Explorer(mdw.load(old / NAME, top=old / "top.pdb"))
    explorer.save(saved := tmp_path / "s.npz")
    explorer.close()
    if fate == "moved":
        (old / NAME).unlink()
    else:
        (old / NAME).write_bytes((folder / NAME).read_bytes()[::-1])
    with pytest.warns(mdw.AnalysisWarning, match=fate):
        blind = mdw.Explorer.load(saved)
    assert blind.answers == explorer.answers and fate in blind._status.notices.value
    blind.tab = "folding"
    assert not faults(blind) and "not at hand" in blind._page.message.value
    found = mdw.Explorer.load(saved, mdw.load(folder / NAME, top=folder / "top.pdb"))
    assert found._host.viewer.frames == explorer.selected_frames
    with pytest.raises(mdw.InputError, match="not the trajectory"):
        mdw.Explorer.load(saved, mdw.examples.chignolin())
    blind.close()
    found.close()


def test_the_report_is_complete_and_self_contained(full, folder, tmp_path):
    full.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(tab.question in page for tab in METHODS.values())
    assert page.count("data:image/png") >= 25 and "doi:10.1039/d2sm00636g" in page
    assert mdw.__version__ in page and "<th>linkage</th><td>average</td>" in page
    assert "run <b>" not in page and "run &lt;b&gt;" in page and "<script" not in page
    assert not re.search(r"""(src|href)=["'](?!data:)""", page)
    for write in (full.report, full.save):
        with pytest.raises(mdw.InputError, match="an input"):
            write(folder / "nmr.csv")


def test_a_report_computes_the_overview_that_its_checklist_needs(chignolin, tmp_path, monkeypatch):
    reported = []
    monkeypatch.setattr(
        "mdwidgets.plots.report.report_html", lambda *given: reported.extend(given[2]) or ""
    )
    explorer = mdw.Explorer(chignolin[::50])
    explorer.report(tmp_path / "report.html")
    assert [section.result.function for section in reported] == ["overview", "good_turing"]
    assert explorer.tab == "good_turing"
    explorer.close()


def test_the_start_page_opens_files_and_uploads(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    explorer = mdw.Explorer()
    explorer._chooser.folder.value = str(folder)
    explorer._chooser.files.value = (folder / "top.pdb", folder / NAME)
    explorer._chooser._open()
    explorer.wait()
    assert len(explorer.trajectory) == 1000 and "good_turing" in explorer.answers

    explorer.tab = "biceps"
    assert explorer._page._stage.children == (explorer._asking,)
    with pytest.raises(mdw.InputError, match="needs measurements"):
        explorer.use_weights()
    explorer.close()

    explorer = mdw.Explorer()
    upload = explorer._chooser.box.children[-1].children[1]
    upload.value = uploaded("../../a.xtc", folder / NAME)
    explorer._worker.join()
    assert "topology" in explorer._status.error
    upload.value = uploaded("wrong.psf", folder / "nmr.csv")
    assert explorer._worker.join() is not None
    upload.value = uploaded("t.pdb", folder / "top.pdb")
    explorer.wait()
    assert explorer.trajectory.files == (str(tmp_path / "uploads/a.xtc"),)
    explorer.close()


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory, chignolin):
    """Frames of the folded hairpin, which are swollen at the start of the second run."""
    place = tmp_path_factory.mktemp("runs")
    sample = chignolin[::5]
    folded = np.flatnonzero(mdw.overview(sample).series["rmsd"] < 1)
    chosen = np.random.default_rng(0).permutation(folded)[:400].reshape(2, -1)
    for k, frames in enumerate(chosen):
        run = sample.to_mdtraj(frames)
        run.time = 10.0 * np.arange(len(run))
        run.xyz[: 30 * k] *= 1.15
        run.save(str(place / f"run{k}.xtc"))
    chignolin.write(place / "top.pdb", [0])
    files = [place / "run0.xtc", place / "run1.xtc"]
    return mdw.load(files, top=place / "top.pdb", runs="independent")


def test_the_suggested_cut_reaches_every_tab_and_can_be_undone(two_runs, folder, tmp_path):
    explorer = mdw.Explorer(two_runs, tab="overview", measurements=folder / "nmr.csv")
    explorer["overview"].reference = 5
    explorer["good_turing"].threshold = 0.4
    explorer["reduction"].keep = 0.3
    explorer.use_reduced("relevance")
    explorer["biceps"].steps = 2000
    explorer.selected_frames = [3, 210, 300]
    explorer.tab = "overview"
    explorer.wait()
    assert explorer.cut == (0, 0) and "mdw-hidden" not in explorer._cutting._dom_classes
    explorer._cutting.click()
    explorer.wait()
    kept = np.r_[0:200, 230:400]
    assert explorer.cut == (0, 30) and explorer.tab == "overview" and not faults(explorer)
    assert "first 30 frames of run 2." in explorer._remark.value
    for name in ("overview", "good_turing", "reduction", "folding"):  # the last is new
        assert explorer[name].trajectory.source_frames.tolist() == kept.tolist()
        assert explorer[name].selected_frames == [3, 270]
    assert explorer.selected_frames == explorer._host.viewer.frames == [3, 210, 300]
    settings = explorer["good_turing"].threshold, explorer["overview"].reference
    assert (*settings, explorer["biceps"].steps) == (0.4, 5, 2000)
    reduced = kept[explorer["reduction"].result.frames]
    assert explorer["relevance"].trajectory.source_frames.tolist() == reduced.tolist()
    explorer["relevance"].selected_frames = [len(reduced) - 1]
    assert explorer.selected_frames == [reduced[-1]]
    explorer.use_weights()
    assert len(explorer["folding"].weights) == len(kept)

    script = {}
    exec(explorer["overview"].python_code(), script)
    assert script["result"].finding == explorer["overview"].result.finding
    explorer.save(tmp_path / "cut.npz")
    explorer.close()
    again = mdw.Explorer.load(tmp_path / "cut.npz")
    assert again.cut == (0, 30) and again.answers == explorer.answers
    again["overview"].selected_frames = [200]
    assert again.selected_frames == [230]
    again._undoing.click()
    again.wait()
    assert again.cut == (0, 0) and again["overview"].selected_frames == [230]
    assert again["overview"].result.equilibration.tolist() == [0, 30] and not faults(again)
    again.close()


def test_a_reference_frame_outlives_its_cut(two_runs, tmp_path):
    explorer = mdw.Explorer(two_runs[200:], tab="overview")
    explorer["overview"].reference = 0
    explorer["folding"].structure = 50
    explorer["reduction"].reference = 0
    explorer.wait()
    before = explorer["overview"].result.series["rmsd"], explorer["reduction"].result
    explorer.use_cut(40)
    explorer.save(tmp_path / "s.npz")
    np.testing.assert_allclose(explorer["overview"].result.series["rmsd"], before[0][40:], 1e-4)
    scores = explorer["reduction"].result.reference_scores
    np.testing.assert_allclose(scores, before[1].reference_scores[40:], 1e-4)
    assert explorer["folding"].structure == 10 and not faults(explorer)
    assert ".take([200])" in explorer["overview"].python_code()
    for wrong in (200, -1, [1, 2], 0.5):
        with pytest.raises(mdw.InputError, match="cut"):
            explorer.use_cut(wrong)
    explorer.close()
    again = mdw.Explorer.load(tmp_path / "s.npz")
    again.use_cut(0)
    np.testing.assert_allclose(again["overview"].wait().series["rmsd"], before[0], atol=1e-3)
    again.close()


def test_states_colour_the_tabs_that_have_their_frames(chignolin):
    explorer = mdw.Explorer(chignolin[::25], tab="overview")
    explorer["overview"].panel = "Landscapes"
    states = explorer["relevance"].wait().states
    explorer.wait()
    assert explorer["overview"].states is states is explorer["folding"].states
    assert states.names[0] in explorer["overview"]._panel.shown[0]._legend.value
    explorer.use_cut(20)
    explorer.wait()
    assert explorer["overview"].states is explorer["folding"].states is not None
    assert len(explorer["folding"].states.labels) == 380 and not faults(explorer)
    explorer.use_reduced("relevance")
    explorer.wait()
    assert explorer["overview"].states is None and not faults(explorer)
    explorer.close()


def test_the_header_says_what_was_loaded_and_flags_a_warning(folder, tmp_path):
    (tmp_path / NAME).write_bytes((folder / NAME).read_bytes()[:30_000])
    traj = mdw.load(tmp_path / NAME, top=folder / "top.pdb")
    assert traj.warnings
    for shown, flagged in (
        (traj, True),
        (mdw.load(folder / NAME, top=folder / "top.pdb")[:50], False),
    ):
        explorer = mdw.Explorer(shown, tab="overview")
        header = explorer._page.loaded.value
        explorer.close()
        assert ("1 warning<" in header.partition("</summary>")[0]) == flagged
        assert "10 amino acids" in header and "run <b>" not in header and "run &lt;b&gt;" in header


def test_the_header_counts_a_repair_and_says_what_it_was(data):
    folder = data / "trajectories/lysozyme-1am7"
    traj = mdw.load(folder / "1am7_uncorrected.xtc", top=folder / "1am7_protein.pdb")
    explorer = mdw.Explorer(traj, tab="overview")
    explorer.wait()
    line, _, folded = explorer._page.loaded.value.partition("</summary>")
    explorer.close()
    assert f"{len(traj.notes)} repair" in line and "whole" in folded
