import os

import pytest
import torch

from nafx_lab import settings
from nafx_lab.cores import usable_cores

OLD = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 48),
        ({"cpu.max": "max 100000\n"}, 48),
        ({"cpu.max": "100000 100000\n"}, 1),
        ({"cpu.max": "1000 100000\n"}, 1),
        ({"cpu.max": "250000 100000\n"}, 2),
        ({"class/cpu.max": "300000 100000\n", "class/ada/cpu.max": "800000 100000\n"}, 3),
        ({"other/cpu.max": "100000 100000\n"}, 48),
        ({**OLD, "cpu/cpu.cfs_quota_us": "400000\n"}, 4),
        ({**OLD, "cpu/cpu.cfs_quota_us": "-1\n"}, 48),
    ],
)
def test_the_tightest_quota_counts(files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {**files, "proc/self/cgroup": "0::/class/ada\n"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cores(tmp_path) == expected


@pytest.mark.parametrize(("threads", "expected"), [(64, [2]), (2, []), (1, [])])
def test_torch_is_only_ever_turned_down(threads, expected, monkeypatch):
    calls = []
    monkeypatch.setattr(settings, "usable_cores", lambda: 2)
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    monkeypatch.setattr(torch, "set_num_threads", calls.append)
    settings.limit_threads()
    assert calls == expected
