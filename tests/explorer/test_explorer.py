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
    """All five tabs computed, with clustering on the reduction and folding reweighted."""
    traj = mdw.load(folder / NAME, top=folder / "top.pdb")
    explorer = mdw.Explorer(traj, measurements=folder / "nmr.csv")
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
    assert METHODS["folding"].question + "</div>" in explorer._page.strip.value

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
    assert again._host.viewer.frames == [17, 501] and len(again.answers) == 5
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
