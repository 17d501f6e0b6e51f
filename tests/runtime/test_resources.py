import pytest

import mdwidgets as mdw
from mdwidgets.runtime import resources

GROUPS = {
    "0::/job/step\n": {
        "job/cpu.max": "50000 100000",
        "job/step/cpu.max": "max 100000",
        "job/memory.max": "900000000",
        "job/memory.stat": "anon 400000000\nfile 450000000",
        "job/step/memory.max": "max",
    },
    "4:memory:/job\n2:cpu,cpuacct:/job\n": {
        "cpu/job/cpu.cfs_quota_us": "100000",
        "cpu/job/cpu.cfs_period_us": "100000",
        "cpu/cpu.cfs_quota_us": "-1",
        "cpu/cpu.cfs_period_us": "100000",
        "memory/job/memory.limit_in_bytes": "900000000",
        "memory/job/memory.stat": "total_rss 400000000\ncache 450000000",
    },
}


@pytest.mark.parametrize("membership", GROUPS, ids=["v2", "v1"])
def test_a_control_groups_limits_are_honoured(membership, tmp_path, monkeypatch):
    for name, text in {"own": membership, **GROUPS[membership]}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "OWN_CGROUPS", tmp_path / "own")
    assert resources.usable_cores.__wrapped__() == 1
    assert resources.available_memory() == 500_000_000


@pytest.mark.parametrize(("text", "size"), [("2G", 2**31), ("1.5 MiB", 3 * 2**19), ("10", 10)])
def test_sizes_are_read(text, size, monkeypatch):
    monkeypatch.setenv("SIZE", text)
    assert resources.size_from_environment("SIZE") == size


@pytest.mark.parametrize("name", ["MDWIDGETS_THREADS", "MDWIDGETS_MEMORY"])
def test_a_bad_variable_is_named(name, monkeypatch):
    monkeypatch.setenv(name, "plenty")
    with pytest.raises(mdw.InputError, match=name):
        resources.n_threads(), resources.available_memory()
