"""Ranks on one node divide its cores. The node and the other ranks are made up."""

import os
import platform
import sys
from types import SimpleNamespace

import pytest

from pfpipe.solver.parallel import threads

ALL, LOW, HIGH = set(range(12)), set(range(6)), set(range(6, 12))


@pytest.mark.parametrize(
    ("own", "mates", "asked", "variable", "expected"),
    [
        (ALL, [], None, "", 12),
        (ALL, [ALL, ALL], None, "", 4),
        (ALL, [ALL] * 20, None, "", 1),
        (LOW, [HIGH], None, "", 6),
        (LOW, [LOW, HIGH, HIGH], None, "", 3),
        (ALL, [ALL], 16, "", 6),
        (ALL, [ALL], 2, "4", 2),
        (ALL, [ALL], None, "16", 6),
        (ALL, [ALL], None, "1", 1),
    ],
)
def test_a_rank_takes_at_most_its_share(monkeypatch, own, mates, asked, variable, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: own, raising=False)
    monkeypatch.setattr(threads, "_threads", 1)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    monkeypatch.setitem(sys.modules, "threadpoolctl", SimpleNamespace(threadpool_limits=int))
    others = [("another node", ALL), *((platform.node(), cores) for cores in mates)]
    threads.use(asked, SimpleNamespace(size=1 + len(others), gather=lambda own: [own, *others]))
    assert threads.count() == expected
