"""What a farm holds from one sum to the next, and its answer to a survey."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.durations import DAY, format_duration
from windmesh.base.errors import StoreError, WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import EARLIEST, Periods
from windmesh.data.runs import Runs
from windmesh.data.series import Series
from windmesh.ledger.contribution import Contribution, FarmPrivacy, OutdatedError
from windmesh.ledger.entries import Quantity, Table
from windmesh.ledger.forecasts import Forecasts
from windmesh.ledger.ledger import Excerpt, Ledger, Page
from windmesh.ledger.masks import Masks, Signer
from windmesh.ledger.offer import Offer
from windmesh.ledger.record import Released, Sending
from windmesh.ledger.rules import Rules
from windmesh.ledger.steps import carried_over
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.events import FilesRead
from windmesh.protocol.messages import Close
from windmesh.protocol.ports import Store
from windmesh.protocol.summing.punctuality import Punctuality
from windmesh.protocol.waves import FarmReport, LostLink
from windmesh.readings.health import DataHealth

ASIDE_SECONDS = 3.0  # for which a farm that has refused one sum stays out of the next ones
EXPIRY_SECONDS = 2.0  # a certificate must outlast the sum
_RECORD, _LEDGER = "privacy record", "ledger"


@dataclass(frozen=True)
class Look:
    """It has an `offer` for the periods from `start` on, or a `problem` that says why not.

    cause: all that the outlook says of the problem.
    is_behind: the problem is that its record has yet to catch up with the ledger.
    """

    rules: Rules
    start: int
    offer: Offer | None = None
    problem: str = ""
    cause: str = ""
    revision: int = 0
    is_behind: bool = False


class Farm:
    """problem: as of the last look.
    archive, archive_until: the issue times of the runs that it had at first, and when that was.
    """

    def __init__(self, context: Context, store: Store, privacy: FarmPrivacy) -> None:
        self._context = context
        self._store = store
        self._unsaved_pages: set[Page] = set()
        self._unsaved_sending: Sending | None = None
        self._masks: Masks | None = None
        self._masks_end = Timer(context)
        self._lost: dict[str, tuple[float, bool]] = {}  # since when, and whether it saw the loss
        self._files = FilesRead(None, "it has not read its files yet")
        self._readings: Series | None = None
        self._aside, self._aside_until = "", 0.0
        self._sound_at = context.now
        self._allowed_revision = 0
        self._differing = Periods()
        self._punctuality = Punctuality()
        self._updates_seconds: int | None = None
        self.privacy = privacy
        self.forecasts = Forecasts()
        self.health: DataHealth | None = None
        self.problem = ""
        self.has_new_run = False
        self.last_round = 0
        self.archive, self.archive_until = np.empty(0, np.int64), 0
        self.ledger = Ledger(context.cluster.step_seconds)
        with context.storing(_LEDGER):
            self.ledger = store.load_ledger(context.cluster.step_seconds)
        self.reconfigure(None)

    @property
    def cluster(self) -> Cluster:
        return self._context.cluster

    @property
    def now(self) -> float:
        return self._context.now

    def reconfigure(self, signer: Signer | None) -> None:
        """Follow the context's cluster, and with a signer a new certificate."""
        context, cluster = self._context, self._context.cluster
        self.privacy = replace(self.privacy, signer=signer or self.privacy.signer)
        self._forget_masks()
        neighbours = set(cluster.topology.neighbours(context.name)).intersection(cluster.farms)
        unlinked = sorted(neighbours - context.links)
        self._lost = {peer: self._lost.get(peer, (context.now, False)) for peer in unlinked}
        if self._readings and self._readings.step_seconds != cluster.step_seconds:
            self._files, self._readings = FilesRead(None, "it has not read its files yet"), None
            self.forecasts, self._differing = Forecasts(), Periods()
        if cluster.updates_seconds != self._updates_seconds:
            self._updates_seconds, self.archive_until = cluster.updates_seconds, 0
        self.ledger.step_seconds = cluster.step_seconds
        if len(carried := carried_over(self.ledger.other_books(), self.ledger.book.forecast)):
            self.add(Excerpt((Table(Quantity.FORECAST, carried),)))

    def add(self, excerpt: Excerpt) -> None:
        """What can't be stored now is tried again with the next addition."""
        self._unsaved_pages.update(self.ledger.add(excerpt))
        self.last_round = max(self.last_round, self.ledger.last_round)
        self._save_ledger()
        if excerpt.exclusions:
            self._report_differing()

    def masks(self) -> Masks:
        context = self._context
        if not self._masks or not 0 < self._masks.key.until - context.clock <= DAY:
            self._masks = Masks(context.name, self.privacy.signer, context.clock)
            self._masks_end.set(self._masks.key.until - context.clock, self._forget_masks)
        return self._masks

    def link_changed(self, peer: str, is_up: bool) -> None:
        if is_up:
            self._lost.pop(peer, None)
        elif peer in self._context.cluster.topology.neighbours(self._context.name):
            self._lost[peer] = self._context.now, True

    def absences(self) -> dict[str, float]:
        """For how long each neighbour has been out of reach, and this farm has had a problem."""
        context = self._context
        own = {context.name: context.now - self._sound_at} if self.problem else {}
        return own | {peer: context.now - since for peer, (since, _) in self._lost.items()}

    def take(self, files: FilesRead) -> int | None:
        """Returns the earliest period that is not as it was at the last reading, if any."""
        context, cluster = self._context, self._context.cluster
        context.report("files", Trouble.passing_on(Code.FILES, files.problem or files.warning))
        if files.series is not None and files.series.step_seconds != cluster.step_seconds:
            return None  # it was asked for under an earlier cluster file
        before, runs_before, self._files = self._readings, self.forecasts.filed, files
        if files.series is None:
            return None  # files that can't be read leave the last verdict on their health standing
        times, step = files.series.times, files.series.step_seconds
        self.health = files.health or DataHealth(int(times[-1]) + step if len(times) else None)
        context.report("data", Trouble.passing_on(Code.HELD_BACK, self.health.problem))
        lead, reach = files.lead_seconds, cluster.outlook_seconds
        short_lead = None
        if lead is not None and reach and lead < reach - step:
            spans = {"lead": format_duration(lead), "outlook": format_duration(reach)}
            short_lead = Trouble.of(Code.SHORT_LEAD, **spans)
        context.report("lead", short_lead)
        readings = self._readings = with_unpaired(files.series, files.unpaired)
        if reach or files.runs is not None:
            has_lead = lead is not None
            self.forecasts = self.forecasts.after_reading(
                readings, files.runs, has_lead, context.clock
            )
        if cluster.updates_seconds and not self.archive_until:
            own = self.forecasts.own
            self.archive = np.empty(0, np.int64) if own is None else np.unique(own.issued)
            self.archive_until = int(context.clock)
        changes = _first_change(before, readings), _first_new_run(runs_before, files.runs)
        return min((time for time in changes if time is not None), default=None)

    def look(self, start: int, without: tuple[str, ...] = (), for_paper: bool = False) -> Look:
        """Hold the files against the privacy record, and show in status where they differ.

        To allow the paper's method is to allow the files' values, if the first are not on record.
        """
        context = self._context
        if not self.problem:
            self._sound_at = context.now
        look = Look(Rules(context.cluster, context.clock, without), start)
        try:
            look = self._look(look, for_paper)
        except Exception as bug:  # the others must be able to go on without this farm
            problem, cause = context.blame_self(bug), Code.FARM_CANNOT_RELEASE.value
            look = replace(look, problem=problem, cause=cause)
        self.problem = look.problem
        return look

    def report(
        self, look: Look, start: int | None, news_since: int | None = None, is_reading: bool = False
    ) -> FarmReport:
        """Of the periods from `start` on."""
        context, offer, masks = self._context, look.offer, self._masks
        return FarmReport(
            name=context.name,
            problem=look.problem,
            problem_seconds=context.now - self._sound_at,
            clock=look.rules.clock,
            ledger=self.ledger.digest,
            revision=look.revision,
            forecast=offer.forecast.availability.since(start) if offer else None,
            error=offer.error.availability.since(start) if offer else None,
            lost_links=tuple(
                LostLink(peer, context.now - since, witnessed)
                for peer, (since, witnessed) in sorted(self._lost.items())
            ),
            cause=look.cause,
            is_reading=is_reading,
            is_behind=look.is_behind,
            news_since=news_since,
            public_key=masks.key.public_key if masks else b"",
            ring=masks.ring if masks else b"",
            last_round=self.last_round,
            has_new_run=self.has_new_run,
            has_short_lead="lead" in context.troubles,
            inherited_until=offer.released.standing.inherited_until if offer else 0,
        )

    def note_refusal(self, contribution: Contribution, error: WindmeshError) -> None:
        """So that the next survey reports why, and the next plan does not count on this farm."""
        self._context.log(f"contributing nothing: {error}", logging.WARNING)
        if contribution.unsaved:
            self._unsaved_sending = contribution.unsaved
        elif not isinstance(error, OutdatedError | StoreError):
            self.stand_aside(str(error))

    def stand_aside(self, reason: str) -> None:
        self._aside, self._aside_until = reason, self._context.now + ASIDE_SECONDS

    def conclude(self, close: Close) -> bool:
        """Whether the end of this sum let the record catch up.

        It may have forgotten a part in any sum that broke off, and in any round since its last.
        """
        if self._unsaved_pages:
            self._save_ledger()
        if close.tied is None:
            return False
        cluster, record = self._context.cluster, self.privacy.record
        try:
            if not self._is_behind(released := record.read(cluster.step_seconds)):
                return False
            standing, no_rounds = released.standing, released.standing.no_rounds
            if close.last_round > standing.last_round:
                end = close.last_round + int(cluster.outlook_seconds or 0) + cluster.step_seconds
                no_rounds |= Periods.between(standing.last_round, end)
            caught_up = max(self.ledger.last_revision, standing.caught_up)
            after = replace(standing, restored=False, caught_up=caught_up, no_rounds=no_rounds)
            record.save_standing(after, close.tied)
        except StoreError:  # the next look says so
            return False
        self._context.report(_RECORD, None)
        self._context.log("its privacy record has caught up with the ledger")
        return True

    def _look(self, look: Look, for_paper: bool) -> Look:
        context, privacy, rules = self._context, self.privacy, look.rules
        unable = replace(look, cause=Code.FARM_CANNOT_RELEASE.value)
        try:
            released = self._writable_record()
        except StoreError as error:
            context.report(_RECORD, Trouble.passing_on(Code.PRIVACY_RECORD, error))
            return replace(unable, problem=str(error))
        look, unable = (replace(each, revision=released.revision) for each in (look, unable))
        self.last_round = max(self.ledger.last_round, released.standing.last_round)
        behind = Trouble.of(Code.CATCHING_UP) if self._is_behind(released) else None
        context.report(_RECORD, behind)
        if behind and not for_paper:
            return replace(unable, problem=behind.cause, is_behind=True)
        if problem := self._hindrance(rules.clock):
            return replace(unable, problem=problem)
        if self._files.problem or self._readings is None:
            return replace(look, problem=self._files.problem, cause=Code.FARM_NO_DATA.value)

        if released.allowed.revision != self._allowed_revision:
            self._allowed_revision, look = released.allowed.revision, replace(look, start=EARLIEST)
        consent = privacy.automatic_corrections, for_paper and privacy.allow_paper
        given = self._readings, released, self.ledger.book, *consent, self.forecasts
        offer = Offer(context.name, rules, *given, look.start)
        self._differing = (self._differing & Periods.between(None, look.start)) | offer.differing
        self._report_differing()
        context.report("deadline", self._punctuality.note(offer.measured, rules))
        return replace(look, offer=offer)

    def _report_differing(self) -> None:
        changed = None
        if differing := self._differing - self.ledger.excluded:
            changed = Trouble.of(Code.CHANGED_FILES, periods=differing.describe())
        self._context.report("corrections", changed)

    def _writable_record(self) -> Released:
        """A farm shows that it can record before it is put in a set, which would be tied to it.

        After a write has failed, only that very write proves it.
        """
        record = self.privacy.record
        record.read(self.ledger.step_seconds)
        record.check_room()
        if self._unsaved_sending:
            record.save_values(self._unsaved_sending)
            self._unsaved_sending = None
        return record.read(self.ledger.step_seconds)

    def _is_behind(self, released: Released) -> bool:
        return released.is_behind(self.ledger, self._context.name)

    def _hindrance(self, clock: float) -> str:
        context = self._context
        if abs(skew := context.host_clock - clock) > TOLERANCE_SECONDS:
            return f"its clock is {describe_lead(skew)} the others'"
        if clock > self.privacy.signer.expires_at - EXPIRY_SECONDS:
            return "its certificate has expired"
        return self._aside if context.now < self._aside_until else ""

    def _save_ledger(self) -> None:
        with self._context.storing(_LEDGER):
            self._store.save_ledger(self.ledger.excerpt(self._unsaved_pages))
            self._unsaved_pages.clear()

    def _forget_masks(self) -> None:
        self._masks = None


def with_unpaired(series: Series, unpaired: Series | None) -> Series:
    """All of a farm's periods, with NaN for a value that one lacks."""
    if unpaired is None or not len(unpaired):
        return series
    times = np.concatenate([series.times, unpaired.times])
    order = np.argsort(times, kind="stable")
    power = np.concatenate([series.power, unpaired.power])
    return Series(times[order], power[order], series.step_seconds)


def _first_change(old: Series | None, new: Series) -> int | None:
    """A file that has only dropped its oldest rows has not changed."""
    if old is None or not len(old) or not len(new):
        return EARLIEST
    if old is new:
        return None
    old = old.between(int(new.times[0]), None)
    count = min(len(old), len(new))
    was, now = old.power[:count].view(np.int64), new.power[:count].view(np.int64)
    differs = (old.times[:count] != new.times[:count]) | (was[:, 0] != now[:, 0])
    differs |= was[:, 1] != now[:, 1]
    row = int(differs.argmax()) if differs.any() else count
    return min((int(series.times[row]) for series in (old, new) if row < len(series)), default=None)


def _first_new_run(old: Runs | None, new: Runs | None) -> int | None:
    if old is new:
        return None
    if old is None or new is None or not len(new):
        return EARLIEST
    old = old[int(old.issued.searchsorted(new.issued[0])) :]
    count = min(len(old), len(new))
    differs = (old.times[:count] != new.times[:count]) | (
        old.forecast[:count] != new.forecast[:count]
    )
    row = int(differs.argmax()) if differs.any() else count
    return min(
        (int(runs.times[row:].min()) for runs in (old, new) if row < len(runs)), default=None
    )
