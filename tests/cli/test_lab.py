"""`mdwidgets lab` as root, and its background compilers."""

import os
import subprocess
import sys
from contextlib import nullcontext, suppress
from types import SimpleNamespace

import psutil
import pytest

from mdwidgets.cli import background, lab
from mdwidgets.errors import InputError

# The real command, with a server that says how it would have started.
AS_ROOT = """
import os, sys
from jupyter_server.serverapp import ServerApp
from mdwidgets.cli import background, main

os.geteuid = lambda: 0
background.worker_count = lambda: 0
ServerApp.start = lambda s: print("start", s.allow_root, s.ip, len(s.identity_provider.token) > 20)
sys.exit(main(["lab", "--no-browser", "--port=0"]))
"""

# Workers that never finish, since their first warm-up is a sleep.
HOLD = """
import sys, time
from mdwidgets.cli import background
background.WARMUPS = {"endless": lambda: (print("working", flush=True), time.sleep(600))}
background._work(int(sys.argv[1]))
"""


def test_root_is_served_on_loopback_with_a_token(tmp_path):
    places = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR")
    env = os.environ | dict.fromkeys(places, str(tmp_path)) | {"JUPYTER_TOKEN": "x" * 32}
    said = subprocess.check_output(
        [sys.executable, "-c", AS_ROOT], cwd=tmp_path, env=env, text=True
    )
    assert "Running as root: serving on loopback" in said and "with a token" in said
    assert said.splitlines()[-1] in ("start True localhost True", "start True 127.0.0.1 True")


@pytest.mark.parametrize(("ip", "secured"), [("0.0.0.0", True), ("", True), ("localhost", False)])
def test_root_must_ask_for_anything_more_open(ip, secured):
    identity = SimpleNamespace(auth_enabled=secured)
    server = SimpleNamespace(ip=ip, identity_provider=identity, allow_root=False)
    with pytest.raises(InputError, match="--allow-root"):
        lab._allow_root(server)
    assert not server.allow_root


def test_compiling_starts_before_the_large_imports():
    code = "import sys, mdwidgets.cli.lab; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "mdtraj", "scipy", "nbformat", "jupyterlab"} & set(loaded)


@pytest.mark.parametrize(
    ("threads", "free", "count"), [(8, 9e9, 2), (1, 9e9, 1), (8, 1.5e9, 1), (8, 5e8, 0)]
)
def test_workers_fit_the_machine(monkeypatch, threads, free, count):
    monkeypatch.setattr(background, "n_threads", lambda: threads)
    monkeypatch.setattr(background, "available_memory", lambda: free)
    assert background.worker_count() == count


@pytest.mark.parametrize("interrupted", [False, True])
def test_workers_end_with_the_block(monkeypatch, interrupted):
    monkeypatch.setattr(background, "worker_count", lambda: 2)
    stop = suppress(KeyboardInterrupt) if interrupted else nullcontext()
    with stop, background.compiling_in_background() as workers:
        assert [worker.poll() for worker in workers] == [None, None]
        if interrupted:
            raise KeyboardInterrupt
    assert not any(psutil.pid_exists(worker.pid) for worker in workers)


def test_a_worker_ends_when_the_server_is_killed():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", "input()"], **pipes) as server,
        subprocess.Popen([sys.executable, "-c", HOLD, str(server.pid)], **pipes) as worker,
    ):
        try:
            worker.stdin.write(b"A")
            worker.stdin.flush()
            assert worker.stdout.readline().strip() == b"working"
            server.kill()
            assert worker.wait(60) == 0
        finally:
            worker.kill()
