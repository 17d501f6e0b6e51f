"""Slow formats are decoded once, and the cache on disk is bounded and cannot do harm."""

import errno
import multiprocessing
import os
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mdwidgets as mdw
from mdwidgets.io import disk_cache
from mdwidgets.io.formats import text, text_formats, xdr
from mdwidgets.io.trajectory import blocks
from tests.io.making import save, wrapped


@pytest.fixture(scope="module")
def slow_file(plain, tmp_path_factory):
    """1,900 frames of text, split across their box."""
    path = save(wrapped(plain), tmp_path_factory.mktemp("slow") / "run.gro")
    path.write_text(path.read_text().replace("t=", "") * 50)
    return path


@pytest.fixture
def decoded(monkeypatch):
    """The frames that the GRO reader has parsed."""
    frames, read = [], text_formats.GroReader.read

    def counting(self, wanted, atoms):
        frames.extend(wanted)
        return read(self, wanted, atoms)

    monkeypatch.setattr(text_formats.GroReader, "read", counting)
    return frames


def opened(path, decoded, **options):
    traj = mdw.load(path, **options)
    traj.close()
    decoded.clear()
    return traj


def test_offsets_and_sliders_decode_once_and_sparse_reads_seek(slow_file, cache, decoded):
    traj = opened(slow_file, decoded)
    traj.coordinates("ca", [3, 1000])
    assert len(decoded) == 2
    for offset in range(20):
        traj.coordinates("ca", slice(offset, None, 20))
    assert len(decoded) <= 1.5 * len(traj)
    decoded.clear()
    expected = traj.coordinates("ca", slice(0, None, 7))
    assert not decoded
    assert_array_equal(expected[1], traj.coordinates("all", 7)[0, traj.select()])
    assert_array_equal(opened(slow_file, decoded).coordinates("ca", slice(0, None, 7)), expected)
    assert not decoded  # from the disk, since closing empties the memory
    with pytest.warns(mdw.AnalysisWarning):
        split = opened(slow_file, decoded, make_whole=False).coordinates("ca", slice(0, None, 7))
    assert np.abs(split - expected).max() > 30


@pytest.mark.parametrize("trouble", ["damaged", "not a folder", "full", "off"])
def test_a_broken_cache_is_harmless(trouble, slow_file, cache, decoded, monkeypatch):
    expected = opened(slow_file, decoded).coordinates()
    entries = list(cache.iterdir())
    assert entries
    if trouble == "damaged":
        for n, entry in enumerate(entries):
            content = entry.read_bytes()
            entry.write_bytes(content[:200] + b"\0\0" + content[202:] if n % 2 else content[:-9])
    else:
        monkeypatch.setenv("MDWIDGETS_CACHE", str(cache / "other"))
    if trouble == "not a folder":
        (cache / "other").write_text("a file")
    elif trouble == "off":
        monkeypatch.setenv("MDWIDGETS_CACHE_SIZE", "0")
    elif trouble == "full":
        write = Path.write_bytes

        def fail(path, content):
            if not path.is_relative_to(cache):
                return write(path, content)
            path.touch()
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(Path, "write_bytes", fail)
    assert_array_equal(opened(slow_file, decoded).coordinates(), expected)
    assert len(decoded) == len(expected) and not list(cache.glob("other/*/*"))


def test_the_caches_stay_within_their_limits_and_keep_what_is_used(cache, monkeypatch, chignolin):
    monkeypatch.setenv("MDWIDGETS_CACHE_SIZE", "1M")
    cache.mkdir(parents=True)
    (cache / "notes.txt").write_text("not the cache's own")
    (cache / f"{'0' * 32}.partial").write_bytes(bytes(300_000))  # left by a killed process
    for n in range(100):
        assert disk_cache.put(str(n), [np.full(5000, n)])
        os.utime(disk_cache._path(str(n)), (n, n))
        assert disk_cache.get("0") is not None
        assert sum(entry.stat().st_size for entry in cache.iterdir()) <= 2**20
    assert disk_cache.get("99")[0][0] == 99 and disk_cache.get("50") is None
    assert not disk_cache.put("large", [np.zeros(2**17)])
    assert (cache / "notes.txt").exists()
    monkeypatch.setattr(blocks, "MEMORY_BYTES", 4 * 2**20)
    for first in range(6):
        chignolin.coordinates(np.arange(first, first + 10))
        assert 0 < sum(block.nbytes for block in blocks._memory.values()) <= 4 * 2**20


def churn(started):
    """Write and read entries for ever, and exit if one is ever wrong."""
    for n in range(10**9):
        disk_cache.put(str(n % 40), [np.full(20_000, n % 40)])
        found = disk_cache.get(str(7 * n % 40))
        if found is not None and not np.array_equal(found[0], np.full(20_000, 7 * n % 40)):
            os._exit(3)
        if n == 200:
            started.set()


def test_processes_share_the_cache_and_may_be_killed(cache, monkeypatch):
    monkeypatch.setenv("MDWIDGETS_CACHE_SIZE", "4M")
    context = multiprocessing.get_context("spawn")
    events = [context.Event() for _ in range(2)]
    workers = [context.Process(target=churn, args=(event,)) for event in events]
    try:
        for worker in workers:
            worker.start()
        assert all(event.wait(60) for event in events)
        time.sleep(0.05)
        assert all(worker.is_alive() for worker in workers)
    finally:
        for worker in workers:
            worker.kill()
            worker.join()
    found = {n: disk_cache.get(str(n)) for n in range(40)}
    assert any(found.values())
    assert all((arrays[0] == n).all() for n, arrays in found.items() if arrays)
    assert sum(entry.stat().st_size for entry in cache.iterdir()) <= 4 * 2**20


def test_a_large_file_is_indexed_once(chignolin, slow_file, cache, monkeypatch):
    monkeypatch.setattr(xdr, "INDEX_CACHE_BYTES", 0)
    monkeypatch.setattr(text, "INDEX_CACHE_BYTES", 0)
    expected = [mdw.examples.chignolin()[-3:], mdw.load(slow_file)[-3:]]
    monkeypatch.delattr(xdr, "_scan")
    monkeypatch.delattr(text_formats.XyzReader, "split")
    for again, first in zip([mdw.examples.chignolin(), mdw.load(slow_file)], expected, strict=True):
        assert_array_equal(again[-3:].time, first.time)
        assert_array_equal(again[-3:].coordinates("all"), first.coordinates("all"))
