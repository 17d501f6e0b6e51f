"""Files of measurements in the widget and on the Explorer's tab. The NEF file is synthetic."""

from datetime import UTC, datetime

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.plots import biceps as plots
from mdwidgets.plots.spec import Heatmap
from tests.biceps.restraints import native_nef

pytestmark = pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")

QUICK = {"steps": 2000, "repeats": 2}


def drop(form, name, text, size=None):
    content = memoryview(text.encode())
    facts = {"type": "", "size": size or len(content), "last_modified": datetime.now(UTC)}
    form.upload.value = ({"name": name, "content": content, **facts},)


@pytest.fixture
def w(chignolin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    traj, table = chignolin[::250], mdw.examples.chignolin_measurements()
    widget = mdw.BicepsWidget(mdw.Ensemble.from_trajectory(traj, np.arange(40), table), **QUICK)
    widget.wait()
    yield widget
    widget.close()


def test_every_remedy_is_a_control(w):
    form, w.types = w._form, "J"
    drop(form, "a.nef", native_nef(shift=20))
    assert "r⁻⁶ averaging, bounds" in w.wait().model and w.types is None
    assert form.options["offset"].placeholder == "auto: -20"
    assert f"{w.result.ensemble.n_observables} measurements used" in form._report.value

    form.options["averaging"].value = "linear"
    assert "linear averaging, bounds" in w.wait().model
    form.options["stereo"].value = "geometry"
    assert w.wait().ensemble.inputs["options"]["stereo"] == "geometry"
    form.options["offset"].value = "-19"
    with pytest.raises(mdw.InputError):
        w.wait()
    assert "offset" in w._status.error
    form.options["offset"].value = "x"
    assert "whole number" in w._status.error
    form.options["offset"].value = "−20"
    exec(w.wait().python_code(), scope := {})
    assert scope["result"].finding == w.result.finding and not w._status.error


def test_an_error_that_names_per_frame_is_mended_there(w, tmp_path):
    drop(w._form, "shifts.csv", "type,label,value\ncs,one,4.2\n")
    with pytest.raises(mdw.InputError, match="per_frame"):
        w.wait()
    (tmp_path / "own.csv").write_text("one\n" + "4.1\n4.4\n" * 20)
    w._form.options["per_frame"].value = str(tmp_path / "own.csv")
    np.testing.assert_allclose(w.wait().ensemble.predictions[:2, 0], [4.1, 4.4])

    w.use_measurements(per_frame={"one": np.full(40, 5.0)})
    w.wait()
    w._form.options["stereo"].value = "names"
    assert (w.wait().ensemble.predictions == 5).all() and not w._form.options["per_frame"].value


def test_a_drop_that_was_too_large_to_send_says_what_to_do(w):
    drop(w._form, "big.nef", "", size=2 * 10**7)
    assert "file browser" in w._status.error


def test_violations_by_residue_pair_and_in_3d(w):
    drop(w._form, "a.nef", native_nef())
    result, w.panel = w.wait(), "Violations"
    ensemble, xyz = result.ensemble, w.trajectory.coordinates("all").astype(float)
    first, second = np.transpose(ensemble.atoms)
    distances = np.linalg.norm(xyz[:, first] - xyz[:, second], axis=2)
    before, after = (
        ((shares @ distances**-6) ** (-1 / 6) - ensemble.upper).clip(0)
        for shares in (ensemble.prior, result.populations)
    )
    assert (before > 0.5).sum() > (after > 0.5).sum()
    assert f"{(before > 0.5).sum()} before and {(after > 0.5).sum()} after" in result.finding

    plot = plots.violations(result)[0]
    (image,) = (mark for mark in plot.marks if isinstance(mark, Heatmap))
    owners = [w.trajectory.topology.atom(atom).residue for atom in ensemble.atoms[before.argmax()]]
    low, high = sorted(plot.x.residues[1].index(str(residue)) for residue in owners)
    assert image.values[high, low] == pytest.approx(before.max(), abs=1e-3)
    assert np.nanmax(np.triu(image.values)) == pytest.approx(after.max(), abs=1e-3)

    # Where the cells would be too small to see, each pair is a dot.
    within, over = plot.detail(plot.x.limits, 20)[:2]
    assert set(zip(over.y, over.x, strict=True)) == {*map(tuple, np.argwhere(image.values > 0.5))}
    assert len(within.x) + len(over.x) == np.isfinite(image.values).sum()

    for w.violations, sizes in (("before", before), ("after", after)):
        drawn = {ensemble.atoms[row] for row in np.flatnonzero(sizes > 0.5)}
        assert set(w._decoration().distances) == drawn
    w._panel.shown[0].click(low, high)
    assert w.selected_observable == before.argmax()


def test_the_explorer_keeps_a_dropped_file_and_its_options(chignolin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = {"res1": [42], "atom1": "HA", "res2": 49, "atom2": "HA", "value": 4.0}
    explorer = mdw.Explorer(chignolin[::40], measurements=table)
    explorer._carried["biceps"] = dict(QUICK)
    explorer.tab = "biceps"
    explorer._worker.join()
    assert "offset" in explorer._status.error and explorer._form.toggle.value
    explorer._form.options["offset"].value = "-40"
    explorer.wait()
    assert explorer["biceps"].result.ensemble.residues.tolist() == [[1, 8]]

    explorer._form.options["offset"].value = "0"
    drop(explorer._form, "a.nef", native_nef())
    explorer.wait()
    assert "r⁻⁶ averaging, bounds" in explorer["biceps"].result.model
    explorer._form.options["averaging"].value = "linear"
    explorer.save("session.npz")
    explorer.close()

    again = mdw.Explorer.load("session.npz")
    again.use_clusters(stereo="names")
    assert "linear averaging, bounds" in again["biceps"].wait().model
    assert again._form.options["stereo"].value == "names"
    again.close()
