"""The cache of compiled kernels, between processes and without a place to write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mdwidgets as mdw
from mdwidgets.kernels import cache

OUTER = """
from mdwidgets.kernels.compiling import kernel
from .inner import step

@kernel
def run(x):
    return step(x)
"""
INNER = """
from mdwidgets.kernels.compiling import inlined

@inlined
def step(x):
    return x + {}
"""
# Says when it starts to compile or to wait, and with "hold" stops there until it gets a line.
CALL = """
import sys
from numba.core import event
from toy.outer import run

class Announce(event.Listener):
    def on_start(self, _):
        print("busy", flush=True)
        if "hold" in sys.argv:
            input()
    def on_end(self, _):
        pass

if "impatient" in sys.argv:
    sys.modules["mdwidgets.kernels.cache"].PATIENCE = 0.01
event.register("numba:compile", Announce())
print(run(1), "loaded" if run.stats.cache_hits else "compiled")
"""


@pytest.fixture
def start(tmp_path):
    """Starts a process that calls a toy kernel, with a cache of its own."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/outer.py").write_text(OUTER)
    (tmp_path / "toy/inner.py").write_text(INNER.format(1))
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    pipes, started = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}, []

    def begin(*words):
        command = [sys.executable, "-c", CALL, *words]
        started.append(subprocess.Popen(command, cwd=tmp_path, env=env, **pipes))
        return started[-1]

    yield begin
    for process in started:
        with process:
            process.kill()


def outcome(process):
    return process.communicate("\n", timeout=120)[0].splitlines()[-1]


def busy(process):
    assert process.stdout.readline() == "busy\n"
    return process


def test_a_second_process_waits_and_loads(start):
    first = busy(start("hold"))
    second = busy(start())
    assert (outcome(first), outcome(second)) == ("2 compiled", "2 loaded")


def test_a_killed_holder_blocks_nobody(start, tmp_path):
    from filelock import FileLock

    first = busy(start("hold"))
    (lock,) = tmp_path.glob("cache/*/*.lock")
    with pytest.raises(TimeoutError):
        FileLock(lock).acquire(timeout=0)
    first.kill()
    first.wait()
    with FileLock(lock).acquire(timeout=10):
        pass
    assert outcome(start()) == "2 compiled"


def test_a_stalled_holder_is_passed_by(start):
    busy(start("hold"))
    assert outcome(start("impatient")) == "2 compiled"


def test_only_an_edited_callee_or_a_damaged_file_compiles_again(start, tmp_path):
    assert outcome(start()) == "2 compiled"
    os.utime(tmp_path / "toy/outer.py", (0, 0))
    (tmp_path / "toy/other.py").write_text(INNER.format(7))
    assert outcome(start()) == "2 loaded"
    (tmp_path / "toy/inner.py").write_text(INNER.format(5))
    assert outcome(start()) == "6 compiled"
    (stored,) = tmp_path.glob("cache/*/*.kernel")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert outcome(start()) == "6 compiled"


@pytest.mark.parametrize(
    "statement",
    [
        "from mdwidgets.kernels.b import f",
        "from mdwidgets.kernels import (\n    other,\n    b as short,\n)",
        "import mdwidgets.kernels.b",
        "from . import b",
    ],
)
def test_the_stamp_follows_imports_through_other_files(tmp_path, statement):
    def stamp(name, c, d):
        (folder := tmp_path / name).mkdir()
        for stem, text in {"a": statement, "b": "from .c import g", "c": c, "d": d}.items():
            (folder / f"{stem}.py").write_text(text)
        return cache.source_stamp(folder / "a.py")

    assert stamp("one", "1", "1") == stamp("two", "1", "2") != stamp("three", "2", "1")


ANALYSE = """
import mdwidgets as mdw
from mdwidgets.cli import main
from mdwidgets.io import disk_cache

assert not disk_cache.put("key", []) and disk_cache.get("key") is None
assert mdw.examples.chignolin()[:5].coordinates("ca").shape == (5, 10, 3)
assert main(["doctor", "--no-compile"]) == 1
"""


def test_without_a_writable_cache_reading_works_and_doctor_names_the_cures(tmp_path):
    # Root ignores permissions, so a plain file stands where each folder would go.
    package = tmp_path / "site/mdwidgets"
    shutil.copytree(Path(mdw.__file__).parent, package, ignore=shutil.ignore_patterns("__pyc*"))
    (package / "kernels/__pycache__").touch()
    (home := tmp_path / "home").touch()
    cures = ("NUMBA_CACHE_DIR", "MDWIDGETS_CACHE", "MPLCONFIGDIR")
    env = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", *cures), str(home))
    env["PYTHONPATH"] = str(package.parent)
    command = [sys.executable, "-c", ANALYSE]
    done = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    problems = [line for line in done.stdout.splitlines() if line.startswith("PROBLEM cache")]
    assert all(f"Set {cure} " in line for cure, line in zip(cures, problems, strict=True))


def test_a_user_without_a_home_has_no_disk_cache(monkeypatch):
    from mdwidgets.io import disk_cache

    monkeypatch.setenv("MDWIDGETS_CACHE", "~no-such-user/cache")
    assert not disk_cache.put("key", []) and disk_cache.get("key") is None
