import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from tests.protocol import fleets
from tests.protocol.schedules import play
from windmesh.cluster import balance, changes
from windmesh.data.periods import Periods
from windmesh.ledger import rounds
from windmesh.ledger.entries import Book, Entries
from windmesh.ledger.offer import Offer
from windmesh.ledger.record import MemoryRecord
from windmesh.ledger.rules import Rules
from windmesh.protocol.rosters import RosterKeeper
from windmesh.protocol.summing import script as summing

CI_SEEDS = 1000
EVERY_KIND = {
    *("crash_in_mid_send", "crash", "power_cut", "cut_link", "partition", "split_coordinator"),
    *("crash before a write", "crash after a write", "full disk", "loss", "repeat"),
    *("change_rows", "correct_rows", "drop_rows", "keep_only_new_rows", "back_fill"),
    *("overwrite_forecasts", "add_farm", "remove_farm", "resize_farm", "wrong_clock"),
    *("publish", "publish_in_partition", "roster in a fit", "revoke", "ask_to_settle"),
    *("stall", "fill_disk", "expire", "restore", "shrink_fleet"),
    *("reissue", "reissue_at_one", "back_date", "deadline", "round"),
    *("date range", "exclusion", "second sum", "incomplete"),
    *("rival_request", "two leaders", "DONE", "FAILED", "BAD_INPUT"),
}


@pytest.mark.parametrize("seeds", [45, pytest.param(CI_SEEDS, marks=pytest.mark.slow)])
def test_every_schedule_ends_in_the_right_model_or_a_stated_error(seeds):
    seen = sum(map(play, range(seeds)), Counter())
    assert set(seen) >= EVERY_KIND
    assert seen["deadline"] >= seeds / 25
    assert seen["DONE"] > 2 * (seen["FAILED"] + seen["BAD_INPUT"])


@pytest.mark.parametrize("seed", [4621, 4732, 5370])
def test_a_deadline_does_not_apply_where_the_forecasts_sum_broke_off(seed):
    assert play(seed)["DONE"]


def test_a_total_counts_the_capacity_of_a_farm_that_was_retired_while_its_sum_was_unfinished():
    assert not play(6319)["BAD_INPUT"]


def test_a_round_that_a_full_disk_held_up_and_a_crash_lost_may_take_a_rewritten_run():
    assert play(1761)["round"]


def test_a_seed_replays_exactly():
    assert play(7) == play(7)


def fails_with(message, **options):
    """A breakage may also make some schedules fail for another reason."""
    for seed in range(CI_SEEDS):
        try:
            play(seed, **options)
        except AssertionError as failure:
            assert "python -m tests.protocol.schedules" in failure.__notes__[0]
            if re.search(message, str(failure)):
                return
    pytest.fail(f"no schedule failed with: {message}")


class NoRecord(MemoryRecord):
    def save_values(self, sending):
        self._standing = replace(self._standing, caught_up=sending.tables[0].entries.revision)


class ForgetfulRecord(MemoryRecord):
    def save_values(self, sending):
        self._by_step.clear()
        super().save_values(sending)


@pytest.mark.parametrize(
    "record", [NoRecord, pytest.param(ForgetfulRecord, marks=pytest.mark.slow)]
)
def test_the_schedules_fail_if_the_privacy_record_forgets(record):
    fails_with("under two sets|without consent", privacy_record=record)


@pytest.mark.slow
def test_the_schedules_fail_if_farms_correct_without_consent(monkeypatch):
    honest = Offer.__init__
    monkeypatch.setattr(Offer, "__init__", lambda *given: honest(*given[:6], True, *given[7:]))
    monkeypatch.setattr(fleets, "correct", lambda *_: Book.empty(3600))
    fails_with("without consent")


@pytest.mark.slow
def test_the_schedules_fail_if_the_root_does_not_fetch_newer_history(monkeypatch):
    level = summing._level

    def hand_out_only(farm, reports):
        script = level(farm, reports)
        try:
            request = next(script)
            while True:
                reply = yield request
                if isinstance(reply, summing.Excerpt):
                    reply = replace(reply, tables=())
                request = script.send(reply)
        except StopIteration:
            return

    monkeypatch.setattr(summing, "_level", hand_out_only)
    fails_with("ledgers differ|history was lost|hangs|another ledger")


@pytest.mark.slow
def test_the_schedules_fail_if_a_roster_waits_only_for_the_members_own_owner(monkeypatch):
    def own_owner_only(keeper, state):
        return [] if keeper.name in state.accepted or not state.pending else [keeper.name]

    monkeypatch.setattr(RosterKeeper, "_awaited", own_owner_only)
    fails_with("without acceptance|unaccepted")


def always(*arrays):
    return np.ones(arrays[-1].shape[:-1], bool)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "name", "weaker", "message"),
    [
        (balance, "is_balanced", always, "not most of the fleet|too little news"),
        (balance, "is_most", always, "not most of the fleet|too little news"),
        (changes, "_of_shrinking", lambda *_: (), "shrank unaccepted"),
        (Rules, "urgent", property(lambda _: Periods.between(None, None)), "too early"),
        (rounds, "LEAST_MOVE", 0, "hardly moved"),
    ],
)
def test_the_schedules_fail_if_a_rule_is_weakened(monkeypatch, module, name, weaker, message):
    monkeypatch.setattr(module, name, weaker)
    fails_with(message)


def test_the_schedules_fail_if_an_update_discards_other_history(monkeypatch):
    monkeypatch.setattr(Entries, "merged", lambda old, new: new if len(new) else old)
    fails_with("lost history")
