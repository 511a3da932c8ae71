"""The fault schedules pass, and they fail when the product is broken on purpose."""

import sys
from collections import Counter
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from tests.protocol import fleets
from tests.protocol.schedules import play
from windmesh.ledger.entries import Book, Entries
from windmesh.privacy import rounds, rules, stand_ins
from windmesh.privacy.offer import Offer
from windmesh.privacy.record import MemoryRecord
from windmesh.protocol import rosters
from windmesh.protocol.summing import farm, plan

CI_SEEDS = 200
EVERY_KIND = {
    *("crash_in_mid_send", "crash", "power_cut", "cut_link", "partition", "split_coordinator"),
    *("crash before a write", "crash after a write", "full disk", "loss", "repeat"),
    *("change_rows", "correct_rows", "drop_rows", "keep_only_new_rows", "back_fill"),
    *("overwrite_forecasts", "add_farm", "remove_farm", "resize_farm", "wrong_clock"),
    *("publish", "publish_in_partition", "roster in a fit", "revoke", "ask_to_settle"),
    *("stall", "fill_disk", "expire", "restore", "shrink_fleet"),
    *("reissue", "reissue_at_one", "back_date", "deadline", "round"),
    *("date range", "exclusion", "second sum", "healed"),
    *("rival_request", "two leaders", "DONE", "FAILED", "BAD_INPUT"),
}


@pytest.mark.slow
def test_every_schedule_ends_in_the_right_model_or_a_stated_error():
    seen = sum(map(play, range(CI_SEEDS)), Counter())
    assert set(seen) >= EVERY_KIND
    assert min(seen["deadline"], seen["healed"], seen["round"]) >= CI_SEEDS / 25
    assert seen["DONE"] > 2 * (seen["FAILED"] + seen["BAD_INPUT"])


@pytest.mark.parametrize("seed", [3, 7, 13])
def test_a_seed_passes_and_replays_exactly(seed):
    assert play(seed) == play(seed)


BREAKAGES = {}


def breakage(seed, message):
    """`seed` is one that catches it. `python -m tests.protocol.test_schedules` finds new ones."""

    def register(plant):
        BREAKAGES[plant.__name__] = plant, seed, message
        return plant

    return register


def without_rule(patch, check):
    patch.setattr(rules, "RULES", tuple(rule for rule in rules.RULES if rule.check is not check))


@breakage(2, "can solve for the (error|forecast|output)")
def rule_3_has_no_stand_ins(patch):
    patch.setattr(stand_ins.StandIns, "watts", lambda _, __, asked: 0 * asked.times)


@breakage(2, "too small")
def rule_3_has_small_stand_ins(patch):
    patch.setattr(stand_ins, "FORECAST_SIZE", 0.05)


@breakage(19, "redrawn")
def a_stand_in_is_redrawn(patch):
    draws, honest = count(), stand_ins._normal_draws
    patch.setattr(stand_ins, "_normal_draws", lambda key, _, *rest: honest(key, next(draws), *rest))


@breakage(110, "can solve for")
def rule_3_forgets_a_farm_that_was_taken_out(patch):
    patch.setattr(farm, "former_services", lambda *_: ())


@breakage(2, "not most of the fleet")
def rule_3_needs_no_majority(patch):
    without_rule(patch, rules._has_most_of_the_fleet)


@breakage(5, "too early")
def rule_3_waits_for_nobody(patch):
    without_rule(patch, rules._has_waited)
    patch.setattr(plan, "_has_waited", lambda *given: np.ones(len(given[-1]), bool))


@breakage(12, "two values")
def rule_4_has_no_record(patch):
    def save_revision_only(record, sending):
        standing = replace(record._last.standing, caught_up=sending.tables[0].entries.revision)
        record._last = replace(record._last, standing=standing)

    patch.setattr(MemoryRecord, "save_values", save_revision_only)


@breakage(24, "two values")
def rule_4_corrects_without_consent(patch):
    honest = Offer.__init__

    def corrects(offer, *given):
        honest(offer, *given[:6], replace(given[6], corrections=True), *given[7:])

    patch.setattr(Offer, "__init__", corrects)
    patch.setattr(fleets, "correct", lambda *_: Book.empty(3600))


@breakage(84, "two fleets")
def rule_4_fixes_no_fleet(patch):
    patch.setattr(rules.Fleets, "_released", lambda *_: [])
    patch.setattr(Entries, "fleet_checks", lambda entries: 0 * entries.times)


@breakage(3, "too little news")
def rule_5_takes_any_news(patch):
    without_rule(patch, rules._has_enough_news)


@breakage(19, "too little news")
def rule_5_needs_no_balance(patch):
    patch.setattr(rules, "is_enough", rules.is_most)


@breakage(3, "hardly moved")
def rule_5_counts_any_move(patch):
    patch.setattr(rounds, "LEAST_MOVE", 0)


@breakage(35, "hardly moved")
def rule_5_counts_a_whole_run_as_news(patch):
    honest = rounds.RoundOffer._from_first_to_last_move

    def whole_run(offer, issued, moves):
        return np.isin(issued, issued[honest(offer, issued, moves)])

    patch.setattr(rounds.RoundOffer, "_from_first_to_last_move", whole_run)


@breakage(8, "is dominant")
def rule_6_is_not_checked(patch):
    without_rule(patch, rules._hides_every_farm)


@breakage(7, "unaccepted")
def a_farm_is_lowered_unasked(patch):
    patch.setattr(rosters, "unagreed_lowerings", lambda *_: [])


@breakage(1, "without acceptance|unaccepted")
def a_roster_waits_only_for_the_members_own_owner(patch):
    def own_owner_only(keeper, state):
        return [] if keeper.name in state.accepted or not state.pending else [keeper.name]

    patch.setattr(rosters.RosterKeeper, "_awaited", own_owner_only)


@breakage(12, "is not exact")
def totals_never_heal(patch):
    honest = plan._plan

    def only_new(census, fleets, quantity, span):
        return honest(census, fleets, quantity, span - fleets.ledger.book[quantity].periods)

    patch.setattr(plan, "_plan", only_new)


@breakage(0, "lost history")
def an_update_discards_other_history(patch):
    patch.setattr(Entries, "merged", lambda old, new: new if len(new) else old)


def play_broken(name, seed):
    plant, _, message = BREAKAGES[name]
    with (
        pytest.MonkeyPatch.context() as patch,
        pytest.raises(AssertionError, match=message) as raised,
    ):
        plant(patch)
        play(seed)
    assert "python -m tests.protocol.schedules" in raised.value.__notes__[0]


@pytest.mark.parametrize("name", BREAKAGES)
def test_a_schedule_fails_if(name):
    play_broken(name, BREAKAGES[name][1])


def catches(name, seed):
    try:
        play_broken(name, seed)
    except (AssertionError, pytest.fail.Exception):
        return False
    return True


if __name__ == "__main__":
    for name in sys.argv[1:] or BREAKAGES:
        known = BREAKAGES[name][1]
        print(
            name,
            next((seed for seed in (known, *range(1000)) if catches(name, seed)), None),
            flush=True,
        )
