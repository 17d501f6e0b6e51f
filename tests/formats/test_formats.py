"""Files saved by each format version still open, whole. Never regenerate or edit the samples."""

import json
from pathlib import Path

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.analysis.result import read_saved
from mdwidgets.io import archive

SAMPLES = Path(__file__).parent
V1, V2 = SAMPLES / "v1", SAMPLES / "v2"
MOVED = {"relevance.result": ["time"], "folding.degrees": ["clock"]}
"""Fields whose values live in `timeline`, where the test of the times finds them."""


def test_the_present_version_has_samples():
    assert list((SAMPLES / f"v{archive.FORMAT_VERSION}").glob("*.npz"))


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.glob("v*/*.npz")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_every_saved_value_is_still_there(path, tmp_path):
    archive.write_archive(tmp_path / "again.npz", read_saved(path))
    with np.load(path) as old, np.load(tmp_path / "again.npz") as new:

        def compare(before, after):
            if isinstance(before, dict) and list(before) == ["array"] and before["array"] in old:
                np.testing.assert_array_equal(old[before["array"]], new[after["array"]])
            elif isinstance(before, dict):
                moved = MOVED.get(str(before.get("record")), ()) if path.parent == V1 else ()
                for key, value in before.items():
                    kept = (
                        {k: v for k, v in value.items() if k not in moved}
                        if moved and key == "fields"
                        else value
                    )
                    compare(kept, after[key])
            elif isinstance(before, list):
                for pair in zip(before, after, strict=True):
                    compare(*pair)
            else:
                assert before == after

        compare(*(json.loads(file["manifest"].tobytes())["content"] for file in (old, new)))


def test_version_1_results_keep_their_times():
    for tab in read_saved(V1 / "session.npz").tabs.values():
        if hasattr(result := tab.result, "frames"):
            np.testing.assert_allclose(result.time, result.open_trajectory().time_of(result.frames))


def test_a_version_1_session_opens_with_its_frames():
    explorer = mdw.Explorer.load(V1 / "session.npz")
    assert explorer._host.viewer.frames == explorer.selected_frames == [3, 40]
    assert (len(explorer.trajectory), len(explorer["relevance"].trajectory)) == (80, 24)
    assert (explorer["relevance"].n_clusters, explorer["biceps"].steps) == (4, 1000)
    assert "3.27 Å" in explorer.answers["good_turing"] and len(explorer.answers) == 5
    for name in explorer.answers:
        assert_draws(explorer[name])
    explorer.close()


@pytest.mark.parametrize(
    ("name", "widget", "words"),
    [
        ("good-turing", "GoodTuringWidget", "3.37 Å"),
        ("linkages", "RelevanceWidget", "0.298"),
        ("score", "BicepsWidget", "1.84"),
        ("ranking", "BicepsWidget", "0.95"),
        ("convergence", "BicepsWidget", "2.09"),
    ],
)
def test_a_version_1_result_opens_in_its_widget(name, widget, words):
    shown = getattr(mdw, widget)(V1 / f"{name}.npz")
    assert words in shown.result.finding
    assert_draws(shown)
    shown.close()


def test_a_version_2_session_opens_with_its_runs_cut_and_states():
    explorer = mdw.Explorer.load(V2 / "session.npz")
    assert explorer.cut == (0, 5, 0) and len(explorer.trajectory.run_bounds) == 3
    assert explorer["relevance"].states.names[0] == "hairpin" and len(explorer.answers) == 6
    assert explorer["reduction"].result.method == "cover"
    for name in explorer.answers:
        assert_draws(explorer[name])
    explorer.close()


def assert_draws(widget):
    assert not widget._worker.busy
    for title in widget._panels():
        widget.panel = title
        assert not widget._status.error
