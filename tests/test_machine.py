import pytest

from pcmc import machine

GROUPS = {
    "version 2": {
        "proc/self/cgroup": "0::/job/step",
        "sys/fs/cgroup/job/memory.max": "3000",
        "sys/fs/cgroup/job/memory.stat": "anon 1000\nfile 1500",
    },
    "version 1": {
        "proc/self/cgroup": "4:cpu,cpuacct:/job\n5:memory:/job",
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": "3000",
        "sys/fs/cgroup/memory/job/memory.stat": "total_rss 1000",
    },
}


@pytest.mark.parametrize("version", GROUPS)
def test_a_containers_limits_are_kept(tmp_path, monkeypatch, version):
    for name, text in GROUPS[version].items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    assert machine.free_memory() == 2000


def test_only_the_cores_of_the_affinity_mask_count(monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
    assert machine.usable_cores() == 1
