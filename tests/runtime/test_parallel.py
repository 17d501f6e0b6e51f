import os
import threading
import time
from functools import partial

import numpy as np
import pytest

import mdwidgets as mdw
from mdwidgets.runtime.parallel import checkpoint, map_tasks
from mdwidgets.runtime.stages import StageCache, stage


def until_cancelled(folder, task):
    (folder / f"started-{task}").touch()
    try:
        for _ in range(6000):
            checkpoint()
            time.sleep(0.01)
    except mdw.Cancelled:
        (folder / f"stopped-{task}").touch()
        raise


def refuse(task):
    raise mdw.InputError(f"task {task} is bad")


@pytest.fixture(params=["threads", "cluster"])
def backend(request):
    return request.getfixturevalue("client") if request.param == "cluster" else None


def test_results_come_in_order_with_rising_progress(backend):
    seen = []
    tasks = [(n, n) for n in range(70)]
    assert map_tasks(sum, tasks, lambda f, _: seen.append(f), backend) == list(range(0, 140, 2))
    assert seen == sorted(seen) and (seen[0], seen[-1]) == (0, 1)


def test_a_tasks_error_reaches_the_caller(backend):
    with pytest.raises(mdw.InputError, match="task 0 is bad"):
        map_tasks(refuse, range(5), client=backend)


def test_cancelling_stops_the_tasks_that_are_running(backend, tmp_path):
    def cancel_once_started(fraction, label):
        if any(tmp_path.glob("started-*")):
            raise mdw.Cancelled

    with pytest.raises(mdw.Cancelled):
        map_tasks(partial(until_cancelled, tmp_path), range(200), cancel_once_started, backend)
    for _ in range(300):
        started, stopped = (len(list(tmp_path.glob(f"{s}-*"))) for s in ("started", "stopped"))
        if started == stopped:
            break
        time.sleep(0.1)
    assert 0 < started == stopped < 20
    assert not [t for t in threading.enumerate() if t.name.startswith("mdwidgets-task")]


@pytest.mark.filterwarnings("ignore::mdwidgets.AnalysisWarning")
def test_killing_a_worker_midway_loses_nothing(chignolin, client):
    workers, killed = client.run(os.getpid), []

    def kill_one(fraction, label):
        if label == "Nearest neighbours" and fraction > 0.45 and not killed:
            killed.append(next(iter(workers.values())))
            os.kill(killed[0], 9)

    found = mdw.good_turing(chignolin[:1200], 90, progress=kill_one, client=client)
    assert np.array_equal(
        found.curves.distances, mdw.good_turing(chignolin[:1200], 90).curves.distances
    )
    client.wait_for_workers(2)
    assert killed and killed[0] not in client.run(os.getpid).values()


def test_something_other_than_a_client_is_refused():
    with pytest.raises(mdw.InputError, match=r"distributed\.Client"):
        map_tasks(abs, [1], client="tcp://127.0.0.1:1")


def test_the_stage_cache_drops_the_least_recently_used():
    computed, cache = [], StageCache(budget=2500)

    def get(key, size=1000):
        stage(key, lambda: computed.append(key) or np.zeros(size, np.uint8))

    with cache.active():
        for key in "abacab":
            get(key)
        get("huge", 5000)
        get("a")
    get("a")  # no cache is active
    assert computed == ["a", "b", "c", "b", "huge", "a"] and cache.size <= 2500
