"""What can be wrong at a member or with the outlook: a code for programs, and words for people.

It lies here, below `status`, because the protocol and the planning report troubles too.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum


class Code(StrEnum):
    """The kinds of trouble, by the names that programs see."""

    # At a member.
    FILES = "files"
    HELD_BACK = "held_back"
    STALLED = "stalled"
    STORE = "store"
    PRIVACY_RECORD = "privacy_record"
    CATCHING_UP = "catching_up"
    CHANGED_FILES = "changed_files"
    OFTEN_LATE = "often_late"
    DOMINANT = "dominant"
    SUM_FAILED = "sum_failed"
    PRIOR = "prior"
    OLD_FLEET = "old_fleet"
    HELD_OLD_FLEET = "held_old_fleet"
    LINK = "link"
    LINK_REFUSED = "link_refused"
    PORT = "port"
    CLOCK = "clock"
    NOT_YET_VALID = "not_yet_valid"
    CERTIFICATE = "certificate"
    NO_CERTIFICATE = "no_certificate"
    REVOKED = "revoked"
    EXPIRY = "expiry"
    ROSTER = "roster"
    UNREADABLE_ROSTER = "unreadable_roster"
    NOT_LISTED = "not_listed"
    NEEDS_ACCEPTANCE = "needs_acceptance"
    # Seen only from outside a member.
    DOWN = "down"
    UNLINKED = "unlinked"
    OTHER_CLUSTER_FILE = "other_cluster_file"
    FIT_FAILED = "fit_failed"
    # With the totals.
    FARM_DOWN = "farm_down"
    FARM_NO_DATA = "farm_no_data"
    FARM_CANNOT_RELEASE = "farm_cannot_release"
    ACTUALS_AWAITED = "actuals_awaited"
    FORECASTS_SCALED = "forecasts_scaled"
    FORECASTS_AWAITED = "forecasts_awaited"
    RUNS_AWAITED = "runs_awaited"
    UNUSED_RUNS = "unused_runs"
    # With the outlook that is served from them.
    NO_OUTLOOK = "no_outlook"
    RUN_OUT = "run_out"
    NO_FORECAST = "no_forecast"
    OLD_ACTUALS = "old_actuals"
    RESERVE_EXCEEDED = "reserve_exceeded"
    RAN_OUT_OFTEN = "ran_out_often"
    IMBALANCE = "imbalance"
    MODEL = "model"  # any warning of the library's
    OTHER = "other"  # a note in totals that an earlier version stored


SET_THE_CLOCK = "Set it, and turn on time sync. Nothing needs a restart."
_SILENT = (
    "Stand-ins fill the totals until its rows come. Once it is overdue, the upward reserve also "
    "covers the case that it is switched off."
)
# The cause and the remedy. A code that is not here passes on an error's own message.
_WORDS = {
    Code.STALLED: (
        "its usable data ends at {end}, {days:,.1f} days behind other farms'.",
        "Its owner should check the export, give available power if it is curtailed, and run "
        "`windmesh doctor`.",
    ),
    Code.CATCHING_UP: (
        "its privacy record is older than the ledger, so it releases nothing for now.",
        "It catches up by itself once it reaches most of the farms.",
    ),
    Code.CHANGED_FILES: (
        "its files differ from what it released for {periods}, and the ledger keeps the first "
        "values.",
        "Its owner can allow a second sum with `windmesh correct`, or the operator can leave "
        "those periods out with `windmesh exclude`.",
    ),
    Code.OFTEN_LATE: (
        "it missed the deadline of {deadline} in {missed} of its last {count} deliveries, usually "
        "with actuals that came {delay} after their period.",
        "Have them exported sooner, or lengthen `deadline`.",
    ),
    Code.DOMINANT: (
        "the rest of the fleet can't hide it, so it releases nothing and all sums wait: {why}.",
        "If its owner accepts that, set allow_dominant = true in member.toml, and restart it.",
    ),
    Code.SUM_FAILED: ("its last sum failed: {error}.", "It will try again."),
    Code.PRIOR: (
        "{error}.",
        "Refits that it starts use the default prior until its folder has a sound {file}.",
    ),
    Code.OLD_FLEET: (
        "its model is for an earlier fleet.",
        "A new one is fitted as soon as a farm that holds the ledger has this cluster file.",
    ),
    Code.HELD_OLD_FLEET: (
        "the model that is held is for another fleet.",
        "Run `windmesh model --release`.",
    ),
    Code.LINK: ("refused the link with {peer}: {why}", ""),
    Code.LINK_REFUSED: ("{peer} refused the link: {why}", ""),
    Code.PORT: (
        "can't listen on {address}: the port is in use, or the address is not this machine's.",
        "Stop what uses it, or set `listen` in {file}.",
    ),
    Code.CLOCK: ("its clock is {lead} the other members'.", SET_THE_CLOCK),
    Code.NOT_YET_VALID: (
        "its clock reads {clock}, and its certificate is not valid until {start}.",
        SET_THE_CLOCK,
    ),
    Code.CERTIFICATE: ("it keeps its earlier certificate. {why}", ""),
    Code.NO_CERTIFICATE: ("can't read {file}: {why}.", "Restore it."),
    Code.REVOKED: (
        "its certificate is revoked.",
        "Make a new key, and have it signed as docs/running.md says.",
    ),
    Code.ROSTER: ("it could not compare rosters: {why}", ""),
    Code.UNREADABLE_ROSTER: ("it can't read roster {serial}.", "Upgrade windmesh."),
    Code.NOT_LISTED: (
        "roster {serial} does not list it.",
        "If it has left, stop it. If it is joining, have the administrator run `windmesh publish`.",
    ),
    Code.NEEDS_ACCEPTANCE: (
        "roster {serial} needs its owner's acceptance.",
        "`windmesh accept` on its folder shows what would change.",
    ),
    Code.DOWN: ("{why}.", "Start what is down, or look for the cause with `windmesh doctor`."),
    Code.UNLINKED: (
        "it has no link with {peers}, though both ends are up.",
        "Have `windmesh doctor` run at both ends, and check the routes and firewalls between them.",
    ),
    Code.OTHER_CLUSTER_FILE: ("its cluster file differs from ours.", "Run `windmesh publish`."),
    Code.FIT_FAILED: ("{failure}.", "Once that is mended, run `windmesh fit`."),
    Code.FARM_DOWN: ("{farms} {are} down or cut off.", _SILENT),
    Code.FARM_NO_DATA: (
        "{farms} {are} late, with no data for the latest period: an export may have stopped, or "
        "output may be curtailed with no available power given.",
        _SILENT,
    ),
    Code.FARM_CANNOT_RELEASE: ("{farms} {are} up, but can't release.", _SILENT),
    Code.ACTUALS_AWAITED: ("Newer actuals wait for {farms}.", ""),
    Code.FORECASTS_SCALED: (
        "The total is provisional, as it lacks the forecast of {farms}.",
        "",
    ),
    Code.FORECASTS_AWAITED: ("There is no total yet, for want of the forecast of {farms}.", ""),
    Code.RUNS_AWAITED: (
        "Newer forecast runs wait for {farms}, so the reserves are sized for older forecasts.",
        "",
    ),
    Code.UNUSED_RUNS: (
        "{count} of the {fleet} farms have newer forecast runs, which the outlook can't use.",
        'If the owners agree, set `updates = "1h"` in the cluster file.',
    ),
    Code.NO_OUTLOOK: (
        "There is no outlook yet. {awaited}.",
        "Check that the farms are up, and that their exports arrive.",
    ),
    Code.IMBALANCE: (
        "The file of past imbalance can't be read, so {outcome}.",
        "For the cause, run `windmesh doctor` on this node's folder.",
    ),
    Code.MODEL: ("The model has remarks on its outlook.", "`windmesh outlook` shows them."),
    Code.RUN_OUT: (
        "The outlook has run out: there is no total forecast{after}.",
        "Check that the farms are up, and that their files have the coming hours' forecasts.",
    ),
    Code.RESERVE_EXCEEDED: (
        "The {side} reserve ran out by far in the period from {start}: the error was "
        "{error:+,.1f} MW, against {reserve:,.1f} MW of reserve.",
        "Look for a trip, a storm shutdown or a wrong forecast, and cover the coming periods with "
        "the new outlook's reserves.",
    ),
    Code.NO_FORECAST: (
        "No total forecast, and so no reserve, for {periods}.",
        "Check that the farms' files have those forecasts.",
    ),
    Code.OLD_ACTUALS: (
        "The outlook rests on old actuals: the latest are {age} old, up to {until}.",
        "`windmesh status` shows how far each farm's data goes.",
    ),
}


@dataclass(frozen=True)
class Trouble:
    """One thing that is wrong, with its cause and its remedy in words.

    code: a value of Code, or one that a later version knows. It never quotes a reading.
    """

    code: str
    cause: str
    remedy: str = ""

    @classmethod
    def of(cls, code: Code, **facts: object) -> "Trouble":
        return cls(code.value, *(words.format(**facts) for words in _WORDS[code]))

    @classmethod
    def passing_on(cls, code: Code, message: object) -> "Trouble | None":
        """For a message that gives its own remedy. None for an empty one."""
        return cls(code.value, str(message)) if message else None

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}".rstrip()


# Farms that give nothing cause these, so beside such a farm they are no news of their own.
SILENCES = frozenset({Code.FARM_DOWN, Code.FARM_NO_DATA, Code.FARM_CANNOT_RELEASE})
EFFECTS_OF_SILENCE = frozenset(
    {
        Code.ACTUALS_AWAITED,
        Code.OLD_ACTUALS,
        Code.FORECASTS_AWAITED,
        Code.FORECASTS_SCALED,
        Code.RUNS_AWAITED,
        Code.NO_FORECAST,
    }
)


def one_for_each_cause(troubles: Iterable[Trouble]) -> list[Trouble]:
    """What follows from silent farms is told with them, and has their remedy."""
    troubles = list(troubles)
    silence = next((trouble for trouble in troubles if trouble.code in SILENCES), None)
    if silence is None:
        return troubles
    # That actuals wait for a farm which gives none goes without saying.
    worth_telling = EFFECTS_OF_SILENCE - {Code.ACTUALS_AWAITED}
    effects = [trouble.cause for trouble in troubles if trouble.code in worth_telling]
    whole = replace(silence, cause=" ".join([silence.cause, *effects]))
    causes = (trouble for trouble in troubles if trouble.code not in EFFECTS_OF_SILENCE)
    return [whole if trouble is silence else trouble for trouble in causes]
