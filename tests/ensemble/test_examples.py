import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest

import mdwidgets as mdw
from mdwidgets.errors import FileError
from mdwidgets.examples import nmr, synthetic


def test_the_toy_is_seeded_and_has_its_outliers():
    toy = mdw.examples.three_state_toy(seed=1)
    assert toy.identity == mdw.examples.three_state_toy(seed=1).identity
    assert toy.identity != mdw.examples.three_state_toy(seed=2).identity
    assert toy.predictions.mean(axis=1) == pytest.approx([3, 4.5, 6], abs=0.15)
    residuals = toy.measured - [0.65, 0.15, 0.20] @ toy.predictions
    assert (((residuals > 0) & (residuals < 0.5)) | ((residuals > 3) & (residuals < 5.5))).all()
    assert (residuals > 3).mean() == pytest.approx(0.3, abs=0.06)


def test_the_bundled_table_is_what_its_recipe_gives():
    table = mdw.examples.chignolin_measurements()
    pd.testing.assert_frame_equal(table, synthetic.make_measurements(), atol=0.011)
    assert set(table.source) == {"synthetic"}


@pytest.fixture(scope="module")
def ensembles():
    return {name: mdw.examples.chignolin_ensemble(name) for name in ("ff96", "ff99sb-ildn")}


def test_the_known_answer_explains_the_measurements(ensembles):
    truth = mdw.examples.chignolin_truth()
    ensemble = ensembles[truth["force_field"]]
    wanted = np.array([truth["populations"][name] for name in ensemble.macrostate_names])
    factors = wanted / np.bincount(ensemble.macrostates, ensemble.prior)
    averages = (ensemble.prior * factors[ensemble.macrostates]) @ ensemble.predictions
    rows = [name.split(" (")[0] for name in ensemble.labels]
    residuals = pd.Series(averages - ensemble.measured).groupby(rows)
    wrong = residuals.mean().abs() > 2
    assert sorted(wrong.index[wrong]) == sorted(truth["outliers"])
    assert residuals.mean()[~wrong].filter(like="–").std() == pytest.approx(
        truth["noise"]["noe"], rel=0.2
    )
    assert any("synthetic" in note for note in ensemble.notes)
    assert eval(ensemble.python_code()).identity == ensemble.identity


@pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")
def test_biceps_finds_the_known_answer(ensembles):
    results = {name: mdw.biceps(each, steps=20_000) for name, each in ensembles.items()}
    priors = [np.bincount(each.macrostates, each.prior) for each in ensembles.values()]
    assert priors == pytest.approx(np.array([[0.28, 0.48, 0.24], [0.09, 0.43, 0.48]]), abs=0.01)
    found = np.bincount(ensembles["ff96"].macrostates, results["ff96"].populations)
    assert found == pytest.approx([0.60, 0.15, 0.25], abs=1 / 8)
    assert results["ff96"].score.total < results["ff99sb-ildn"].score.total - 10


@pytest.mark.parametrize("n_states", [3, 100, 500])
def test_any_number_of_states(n_states):
    assert mdw.examples.chignolin_ensemble("ff99sb-ildn", n_states=n_states).n_states == n_states


def test_an_edited_example_table_no_longer_claims_to_be_the_example(chignolin):
    table = mdw.examples.chignolin_measurements()
    build = partial(mdw.Ensemble.from_trajectory, chignolin[:4], [0, 0, 1, 1], table)
    assert "chignolin_measurements()" in build().python_code()
    table.loc[0, "value"] = 9
    assert build().python_code() == "ensemble"


class Server:
    """Serves a folder on the loopback interface, and counts requests."""

    def __init__(self, folder):
        self.requests = requests = []

        class Handler(SimpleHTTPRequestHandler):
            def log_request(self, *args):
                requests.append(self.path)

        self.http = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
        self.url = f"http://127.0.0.1:{self.http.server_port}"
        self.thread = threading.Thread(target=self.http.serve_forever, args=(0.01,))
        self.thread.start()

    def stop(self):
        self.http.shutdown()
        self.http.server_close()
        self.thread.join()


@pytest.fixture
def serve(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    servers = []
    yield lambda folder: servers.append(Server(folder)) or servers[-1]
    for server in servers:
        server.stop()


@pytest.fixture
def remote(tmp_path, monkeypatch):
    """Three small stand-ins for the real files, with their own checksums."""
    (folder := tmp_path / "remote").mkdir()
    for value, name in enumerate(nmr.CHECKSUMS, 2):
        pd.DataFrame({"exp": [float(value)], "model": [0.0]}).to_pickle(folder / name)
        digest = hashlib.sha256((folder / name).read_bytes()).hexdigest()
        monkeypatch.setitem(nmr.CHECKSUMS, name, digest)
    return folder


def test_measurements_are_downloaded_once(serve, remote, tmp_path):
    server = serve(remote)
    fetch = partial(mdw.examples.chignolin_nmr, url=server.url, folder=tmp_path / "cache")
    assert fetch().value.tolist() == [2, 3, 4]
    assert fetch(shifts=False).type.tolist() == ["J", "noe"]
    assert len(server.requests) == 3
    (tmp_path / "cache" / "0.J").write_text("damaged")
    assert fetch().value.tolist() == [2, 3, 4]
    assert server.requests[3:] == ["/0.J"]


def test_failed_downloads_explain_themselves_and_leave_nothing(serve, remote, tmp_path):
    server = serve(remote)
    fetch = partial(mdw.examples.chignolin_nmr, url=server.url, folder=tmp_path / "cache")
    (remote / "0.cs_H").write_text("<html>Please log in</html>")
    with pytest.raises(FileError, match="checksum"):
        fetch()
    (remote / "0.cs_H").unlink()
    with pytest.raises(FileError, match="answered 404"):
        fetch()
    server.stop()
    with pytest.raises(FileError, match=r"no connection.*chignolin_measurements"):
        fetch()
    assert not list((tmp_path / "cache").iterdir())


def test_the_checksums_are_those_of_the_published_files(serve, data):
    folder = data / "chignolin-nmr"
    server = serve(folder / "native" / "AMBER99SB-ildn" / "nclusters_5" / "CS_J_NOE_Bax2007")
    table = mdw.examples.chignolin_nmr(url=server.url)
    columns = ["type", "value", "weight", "res1", "atom1", "res2", "atom2", "res4", "atom4"]
    pd.testing.assert_frame_equal(table[columns], pd.read_csv(folder / "observables.csv")[columns])
