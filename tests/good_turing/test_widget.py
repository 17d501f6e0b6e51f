from contextlib import closing

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.good_turing import compute

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")


def test_threshold_and_target_reread_a_saved_result_and_reach_its_script(chignolin, tmp_path):
    traj = mdw.load(chignolin[::10].to_mdtraj(select="ca"))  # which a saved result cannot reopen
    mdw.good_turing(traj).save(tmp_path / "r.npz")
    with closing(mdw.GoodTuringWidget(tmp_path / "r.npz")) as widget:
        automatic = widget.threshold
        assert widget.trajectory is None and automatic == widget.result.threshold
        widget.threshold, widget.target = 1.25, 0.02
        assert widget.wait().finding == mdw.good_turing(traj, threshold=1.25, target=0.02).finding
        assert "threshold=1.25" in widget.python_code()
        widget.threshold = None
        assert widget.threshold == widget.result.threshold == automatic


def test_a_slow_new_stride_shows_its_first_offset_before_the_rest(chignolin, monkeypatch):
    monkeypatch.setattr(compute, "_QUICK_FRAMES", 500)
    with closing(mdw.GoodTuringWidget(chignolin[::10], 20)) as widget:
        widget.wait()
        seen = []
        widget.observe(lambda change: seen.append(change.new), "result")
        widget.stride = 9
        widget.wait()
        first, final = seen
        assert len(final.nearest.offsets) == 9 and "first look" in first.warnings[0]
        part = final.nearest.slices[0]
        assert np.array_equal(first.nearest.distances, final.nearest.distances[part])


def test_fit_is_a_trait(chignolin):
    traj, options = chignolin[:200], {"select": "resname TRP", "fit": "ca"}
    with closing(mdw.GoodTuringWidget(traj, 5, select=options["select"])) as widget:
        alone = widget.wait().doubling_rmsd
        widget.fit = "ca"
        assert widget.wait().doubling_rmsd == mdw.good_turing(traj, 5, **options).doubling_rmsd
        assert widget.result.doubling_rmsd > 2 * alone
        (own,) = mdw.rmsd_matrix(traj.take(widget.selected_frames), **options)
        assert f"{own:.2f} Å apart" in widget._decoration().note
