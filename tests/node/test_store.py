import resource
import signal
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import windmesh
from windmesh.base.errors import StoreError
from windmesh.data.periods import Periods
from windmesh.data.series import Series
from windmesh.ledger.aggregate import Aggregate
from windmesh.ledger.ledger import Excerpt
from windmesh.privacy.record import Sending, Standing
from windmesh.protocol.jobs import FitRequest, Job, JobState, ModelRecord, ModelVersion
from windmesh_node.store.state import open_state

FARMS = ("a", "b", "c")
JOB = JobState(Job("first", 1, "operator", FitRequest(days=2)))
AGGREGATE = Aggregate(FARMS, 5, Series(np.array([0, 3600]), np.array([[1.0, 2], [3, 4]])))
RECORD = ModelRecord(ModelVersion(1, "first", 5), windmesh.fit([1, 3], [2, 4], 10, components=2))


@pytest.fixture
def folder(tmp_path):
    with open_state(tmp_path / "state", is_farm=True) as (store, record):
        store.save_job(JOB)
        store.save_model(RECORD, keep=3)
        store.save_ledger(Excerpt(AGGREGATE.as_book(10).tables()))
        record.save_values(Sending(0, AGGREGATE.as_book(10).tables()))
    return tmp_path / "state"


def assert_whole(folder):
    with open_state(folder, is_farm=True) as (store, record):
        assert store.load_job().job.request.days == 2
        assert [r.version for r in store.load_models()] == [RECORD.version]
        assert store.load_models()[0].model.samples == 2
        forecast, error = (entries.watts / 1e6 for entries in store.load_ledger(3600).book)
        assert (forecast.tolist(), error.tolist()) == ([2, 4], [-1, -1])
        assert not store.load_ledger(900).book
        released = record.read(3600)
        [kept] = released.forgotten or [released.values.error]
        assert (kept.farms, kept.periods.edges.tolist()) == (FARMS, [0, 7200])


def test_everything_is_there_after_a_restart_and_private(folder):
    assert_whole(folder)
    assert {path.stat().st_mode & 0o077 for path in (folder, *folder.glob("*.db"))} == {0}


def test_state_of_schema_version_1_opens_whole(tmp_path):
    for name in ("state", "privacy"):
        with closing(sqlite3.connect(tmp_path / f"{name}.db")) as connection:
            connection.executescript((Path(__file__).parent / f"{name}-v1.sql").read_text())
    assert_whole(tmp_path)


def test_only_the_newest_models_are_kept(folder):
    with open_state(folder, is_farm=True) as (store, _):
        for order in range(2, 7):
            store.save_model(replace(RECORD, version=ModelVersion(order, f"fit{order}", 5)), keep=3)
        assert [record.version.order for record in store.load_models()] == [6, 5, 4]


def test_a_second_user_of_the_folder_is_refused(folder):
    with (
        open_state(folder, is_farm=True),
        pytest.raises(StoreError, match="another windmesh process"),
        open_state(folder, is_farm=True),
    ):
        pass


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[:5000],
    "overwritten": lambda data: b"x" * len(data),
    "one byte changed": lambda data: data.replace(b"\x01b2\x01c", b"\x01b2\x01d"),
}


@pytest.mark.parametrize("name", ["state.db", "privacy.db"])
@pytest.mark.parametrize("how", DAMAGE)
def test_damage_is_named_and_the_file_is_left_alone(folder, name, how):
    path = folder / name
    path.write_bytes(damaged := DAMAGE[how](path.read_bytes()))
    with pytest.raises(StoreError, match=f"{name} is damaged"):
        assert_whole(folder)
    assert path.read_bytes() == damaged


def test_a_lost_privacy_record_is_not_replaced_by_an_empty_one(folder):
    (folder / "privacy.db").unlink()
    with open_state(folder, is_farm=True) as (store, record):
        assert store.load_models()
        for use in (lambda: record.read(3600), lambda: record.save_standing(Standing(), Periods())):
            with pytest.raises(StoreError, match=r"privacy\.db is missing.*contributes nothing"):
                use()


def test_lost_state_leaves_the_privacy_record_in_force(folder):
    (folder / "state.db").unlink()
    with open_state(folder, is_farm=True) as (store, record):
        assert not store.load_models()
        assert record.read(3600).values


def test_a_newer_schema_is_refused(folder):
    with closing(sqlite3.connect(folder / "state.db")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(StoreError, match="Upgrade windmesh"):
        assert_whole(folder)


@contextmanager
def no_file_may_pass(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_write_that_runs_out_of_space_changes_nothing(folder):
    large = Aggregate(FARMS, 6, Series(3600 * np.arange(100_000), np.ones((100_000, 2)) * [3, 1]))
    with (
        open_state(folder, is_farm=True) as (store, _),
        pytest.raises(StoreError, match="Free space"),
        no_file_may_pass(2**20),
    ):
        store.save_ledger(Excerpt(large.as_book(10).tables()))
    assert_whole(folder)
