"""The cache makes each thing once, and never serves a stale or partial one."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from pfpipe.pipelines import InputError
from pfpipe.pipelines.tables.cache import cached


@pytest.fixture
def ask(tmp_path, monkeypatch):
    monkeypatch.setenv("PFPIPE_CACHE", str(tmp_path / "cache"))
    (tmp_path / "a.tdb").write_text("one")

    def make(folder):
        request.made += 1
        logging.getLogger("pfpipe.precompute").warning("extrapolated")
        time.sleep(0.05)
        (folder / "chunk").write_text("values")

    def request(database="a.tdb", temperature=1000, make=make):
        return cached([str(tmp_path / database)], {"temperature": temperature}, make)

    request.made = 0
    return request


def test_the_key_is_the_content(ask, tmp_path):
    first = ask()
    (tmp_path / "b.tdb").write_text("one")
    assert (ask("b.tdb"), ask.made) == (first, 1)
    (tmp_path / "a.tdb").write_text("two")
    assert len({first, ask(), ask(temperature=1001)}) == ask.made == 3


def test_warnings_come_again_with_each_use(ask, caplog):
    ask()
    ask()
    assert caplog.messages == ["extrapolated"] * 2


def test_concurrent_requests_wait_for_one_making(ask):
    with ThreadPoolExecutor(4) as pool:
        texts = list(pool.map(lambda _: (ask() / "chunk").read_text(), range(4)))
    assert (texts, ask.made) == (["values"] * 4, 1)


def test_a_failed_or_damaged_entry_is_made_again(ask):
    with pytest.raises(ZeroDivisionError):
        ask(make=lambda folder: 1 / 0)
    (ask() / "chunk").unlink()
    assert ((ask() / "chunk").read_text(), ask.made) == ("values", 2)


def test_a_cache_that_cannot_be_written_names_its_variable(ask, tmp_path, monkeypatch):
    monkeypatch.setenv("PFPIPE_CACHE", str(tmp_path / "a.tdb" / "cache"))
    with pytest.raises(InputError, match="PFPIPE_CACHE"):
        ask()
