"""What a farm holds from one sum to the next, and its answer to a survey."""

import logging
from dataclasses import dataclass, replace

from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import StoreError, WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.balance import dominant
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import EARLIEST, Periods
from windmesh.ledger.entries import Quantity, Table
from windmesh.ledger.ledger import Excerpt, Ledger, Page
from windmesh.ledger.steps import carried_over
from windmesh.privacy.contribution import Contribution, FarmPrivacy, OutdatedError
from windmesh.privacy.fleets import former_services, services_of
from windmesh.privacy.masks import Masks, Signer
from windmesh.privacy.offer import Offer
from windmesh.privacy.record import Released, Sending
from windmesh.privacy.timing import Timing
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.messages import Close
from windmesh.protocol.ports import Store
from windmesh.protocol.summing.punctuality import Punctuality
from windmesh.protocol.summing.readings import FarmReadings
from windmesh.protocol.waves import FarmReport, LostLink

ASIDE_SECONDS = 3.0  # for which a farm that has refused one sum stays out of the next ones
EXPIRY_SECONDS = 2.0  # a certificate must outlast the sum
_RECORD, _LEDGER = "privacy record", "ledger"


@dataclass(frozen=True)
class Inspection:
    """The result of holding a farm's files against its record, for the periods from `start` on.

    It has an `offer`, or else a `problem` that says why the farm can't contribute.

    cause: all that the outlook says of the problem.
    revision: the latest that the farm has released under.
    is_behind: the problem is that its record has yet to catch up with the ledger.
    """

    timing: Timing
    start: int
    offer: Offer | None = None
    problem: str = ""
    cause: str = ""
    revision: int = 0
    is_behind: bool = False


class Farm:
    """One farm's copy of the ledger, its privacy record and its readings.

    problem: why it could not contribute at the last inspection, or "" if it could.
    last_round: the time of the latest round that it knows of.
    """

    def __init__(self, context: Context, store: Store, privacy: FarmPrivacy) -> None:
        self._context = context
        self._store = store
        self._unsaved_pages: set[Page] = set()
        self._unsaved_sending: Sending | None = None
        self._masks: Masks | None = None
        self._masks_end = Timer(context)
        self._lost: dict[str, tuple[float, bool]] = {}  # since when, and whether it saw the loss
        self._aside, self._aside_until = "", 0.0
        self._sound_at = context.now  # when it last had no problem
        self._allowed_revision = 0  # of the owner's corrections, at the last inspection
        self._differing = Periods()  # where its files say otherwise than it released
        self._punctuality = Punctuality()
        self.privacy = privacy
        self.readings = FarmReadings(context)
        self.problem = ""
        self.last_round = 0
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
        self.readings.reconfigure()
        self._services = services_of(cluster.sites)
        neighbours = set(cluster.topology.neighbours(context.name)).intersection(cluster.farms)
        unlinked = sorted(neighbours - context.links)
        self._lost = {peer: self._lost.get(peer, (context.now, False)) for peer in unlinked}
        if self.ledger.step_seconds != cluster.step_seconds:
            self.ledger.step_seconds, self._differing = cluster.step_seconds, Periods()
        if len(carried := carried_over(self.ledger.other_books(), self.ledger.book.forecast)):
            self.add(Excerpt((Table(Quantity.FORECAST, carried),)))
        self._report_dominance()

    def add(self, excerpt: Excerpt) -> None:
        """Add to the ledger. What can't be stored now is tried again with the next addition."""
        self._unsaved_pages.update(self.ledger.add(excerpt))
        self.last_round = max(self.last_round, self.ledger.last_round)
        self._save_ledger()
        if excerpt.exclusions:
            self._report_differing()

    def masks(self) -> Masks:
        """Today's masking key and secrets, which are made when they are first needed."""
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
        """The seconds for which each neighbour has been out of reach, or it has had a problem."""
        context = self._context
        own = {context.name: context.now - self._sound_at} if self.problem else {}
        return own | {peer: context.now - since for peer, (since, _) in self._lost.items()}

    def inspect(
        self, start: int, without: tuple[str, ...] = (), for_paper: bool = False
    ) -> Inspection:
        """Hold the files against the privacy record, and show in status where they differ."""
        context = self._context
        if not self.problem:
            self._sound_at = context.now
        found = Inspection(Timing(context.cluster, context.clock, without), start)
        try:
            found = self._inspect(found, for_paper)
        except Exception as bug:  # the others must be able to go on without this farm
            problem, cause = context.blame_self(bug), Code.FARM_CANNOT_RELEASE.value
            found = replace(found, problem=problem, cause=cause)
        self.problem = found.problem
        return found

    def report(self, found: Inspection, start: int | None) -> FarmReport:
        """The answer to a survey of the periods from `start` on."""
        context, offer, masks = self._context, found.offer, self._masks
        return FarmReport(
            name=context.name,
            problem=found.problem,
            problem_seconds=context.now - self._sound_at,
            clock=found.timing.clock,
            ledger=self.ledger.digest,
            revision=found.revision,
            forecast=offer.forecast.availability.since(start) if offer else None,
            error=offer.error.availability.since(start) if offer else None,
            lost_links=tuple(
                LostLink(peer, context.now - since, witnessed)
                for peer, (since, witnessed) in sorted(self._lost.items())
            ),
            cause=found.cause,
            is_behind=found.is_behind,
            public_key=masks.key.public_key if masks else b"",
            ring=masks.ring if masks else b"",
            last_round=self.last_round,
            former=offer.released.standing.former if offer else (),
            usual_delay_seconds=self._punctuality.usual_delay_seconds,
            history_lead_seconds=self.readings.history_lead(offer) if offer else None,
        )

    def note_refusal(self, contribution: Contribution, error: WindmeshError) -> None:
        """Remember why it refused a batch, so that the next plan does not count on this farm."""
        self._context.log(f"contributing nothing: {error}", logging.WARNING)
        if contribution.unsaved:
            self._unsaved_sending = contribution.unsaved
        elif not isinstance(error, OutdatedError | StoreError):
            self.stand_aside(str(error))

    def stand_aside(self, reason: str) -> None:
        """Report this as its problem for ASIDE_SECONDS, so that the others can sum without it."""
        self._aside, self._aside_until = reason, self._context.now + ASIDE_SECONDS

    def conclude(self, close: Close) -> bool:
        """Take the end of a sum, and return whether that let the privacy record catch up.

        A record is behind if it came from a backup, say. It may then have forgotten its part in any
        sum that broke off, and in any round since its last. `close` says which those are, and the
        farm counts them as released.
        """
        if self._unsaved_pages:
            self._save_ledger()
        if close.forgotten is None:
            return False
        cluster, record = self._context.cluster, self.privacy.record
        try:
            if not self._is_behind(released := record.read(cluster.step_seconds)):
                return False
            standing, no_rounds = released.standing, released.standing.no_rounds
            if close.last_round > standing.last_round:
                reach = int(cluster.outlook_seconds or 0) + max(cluster.step_seconds, HOUR)
                no_rounds |= Periods.between(standing.last_round, close.last_round + reach)
            after = replace(
                standing,
                last_round=max(standing.last_round, close.last_round),
                restored=False,
                caught_up=max(self.ledger.last_revision, released.revision),
                no_rounds=no_rounds,
            )
            record.save_standing(after, close.forgotten)
        except StoreError:  # the next inspection says so
            return False
        self._context.report(_RECORD, None)
        self._context.log("its privacy record has caught up with the ledger")
        return True

    def _inspect(self, found: Inspection, for_paper: bool) -> Inspection:
        context, timing, readings = self._context, found.timing, self.readings
        unable = replace(found, cause=Code.FARM_CANNOT_RELEASE.value)
        try:
            released = self._writable_record()
        except StoreError as error:
            context.report(_RECORD, Trouble.passing_on(Code.PRIVACY_RECORD, error))
            return replace(unable, problem=str(error))
        found, unable = (replace(each, revision=released.revision) for each in (found, unable))
        self.last_round = max(self.ledger.last_round, released.standing.last_round)
        behind = Trouble.of(Code.CATCHING_UP) if self._is_behind(released) else None
        context.report(_RECORD, behind)
        if behind and not for_paper:
            return replace(unable, problem=behind.cause, is_behind=True)
        if problem := self._hindrance(timing.clock):
            return replace(unable, problem=problem)
        if readings.problem or readings.series is None:
            return replace(found, problem=readings.problem, cause=Code.FARM_NO_DATA.value)

        if released.allowed.revision != self._allowed_revision:
            self._allowed_revision = released.allowed.revision
            found = replace(found, start=EARLIEST)
        permissions = self.privacy.permissions
        if for_paper and permissions.paper:  # which gives the readings away in any case
            permissions = replace(permissions, dominant=True, lost=True)
        own = readings.series, readings.forecasts, released, self.ledger, permissions
        offer = Offer(context.name, timing, *own, found.start)
        self._differing = (self._differing & Periods.between(None, found.start)) | offer.differing
        self._report_differing()
        self._report_dominance()
        self._punctuality.note(offer.measured, timing)
        context.report("deadline", self._punctuality.trouble(timing.cluster))
        return replace(found, offer=offer)

    def _report_differing(self) -> None:
        changed = None
        if differing := self._differing - self.ledger.excluded:
            changed = Trouble.of(Code.CHANGED_FILES, periods=differing.describe())
        self._context.report("corrections", changed)

    def _report_dominance(self) -> None:
        context, trouble = self._context, None
        why = dominant(context.cluster, context.clock).get(context.name)
        if why and not self.privacy.permissions.dominant:
            trouble = Trouble.of(Code.DOMINANT, why=why)
        context.report("dominant", trouble)

    def _writable_record(self) -> Released:
        """A farm shows that it can record before it is put in a set, or it would break that sum.

        After a write has failed, only that very write proves it.
        """
        record, step = self.privacy.record, self.ledger.step_seconds
        record.read(step)
        record.check_room()
        if self._unsaved_sending:
            record.save_values(self._unsaved_sending)
            self._unsaved_sending = None
        self._remember_fleet(record.read(step))
        return record.read(step)

    def _remember_fleet(self, released: Released) -> None:
        """Keep in the record the past of any farm that the cluster file has dropped or lowered.

        Until this farm's first release, the past of one that is still in service can be mended.
        """
        standing, clock = released.standing, self._context.clock
        if standing.services == self._services and all(s.end <= clock for s in standing.former):
            return
        if self._is_clock_wrong(clock):
            return
        known = *standing.services, *standing.former
        if not released.revision:
            known = tuple(service for service in known if service.end <= clock)
        former = tuple(former_services(known, self._context.cluster, clock))
        after = replace(standing, services=self._services, former=former)
        self.privacy.record.save_standing(after, Periods())

    def _is_behind(self, released: Released) -> bool:
        return released.is_behind(self.ledger, self._context.name)

    def _is_clock_wrong(self, clock: float) -> bool:
        return abs(self._context.host_clock - clock) > TOLERANCE_SECONDS

    def _hindrance(self, clock: float) -> str:
        """Why it must stay out of sums whatever its files say, or ""."""
        context = self._context
        if self._is_clock_wrong(clock):
            return f"its clock is {describe_lead(context.host_clock - clock)} the others'"
        if clock > self.privacy.signer.expires_at - EXPIRY_SECONDS:
            return "its certificate has expired"
        return self._aside if context.now < self._aside_until else ""

    def _save_ledger(self) -> None:
        with self._context.storing(_LEDGER):
            self._store.save_ledger(self.ledger.excerpt(self._unsaved_pages))
            self._unsaved_pages.clear()

    def _forget_masks(self) -> None:
        self._masks = None
