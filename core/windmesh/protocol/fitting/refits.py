"""When the cluster starts a fit by itself, and when that makes a new model."""

from collections.abc import Callable
from dataclasses import replace

from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import InputError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import Cluster, Fleet
from windmesh.data.periods import Periods, describe_hours
from windmesh.data.series import Series
from windmesh.estimation.fitting import fit_with
from windmesh.estimation.problem import BORROWED_STRENGTH, FitSettings
from windmesh.ledger.ledger import Excerpt, Ledger
from windmesh.model.fitted import Model
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import FitRequest, ModelRecord
from windmesh.protocol.lane import STARTUP_SECONDS

FIRST_MODEL_RETRY_SECONDS = 30.0
LEAST_SHARE = 0.5  # of the data behind the model in service, for a refit to replace it unasked


class Refits:
    """One member's timer for the next scheduled fit.

    Any job resets everyone's timer, so the member with the shortest `delay` starts them all.

    delay: how long after a refit is due this member starts it. None for never.
    read_prior: the host's way to get the settings that go with the cluster file's prior.
    """

    def __init__(
        self,
        context: Context,
        gossip: Gossip,
        delay: Callable[[], float | None],
        start: Callable[[FitRequest], None],
    ) -> None:
        self._context, self._gossip, self._delay, self._start = context, gossip, delay, start
        self._timer = Timer(context)
        self._fleet_at_last_job: Fleet | None = None
        self.read_prior: Callable[[], FitSettings] | None = None

    def job_changed(self) -> None:
        if self._gossip.pending:
            self._fleet_at_last_job = self._context.cluster.fleet_at(self._context.clock)
        if self._delay() is not None:
            self.settings()  # so that status tells of a missing prior before it is needed
        self.plan()

    def plan(self) -> None:
        """Set the timer: for `refit_every`, a first model, or a change of the fleet or the step."""
        cluster, clock, gossip = self._context.cluster, self._context.clock, self._gossip
        interval, delay, state = cluster.refit_seconds, self._delay(), gossip.state
        waits = [date - clock for date in cluster.dates if date > clock]
        soon = min(interval or FIRST_MODEL_RETRY_SECONDS, FIRST_MODEL_RETRY_SECONDS)
        if not gossip.newest:
            waits, interval = [], soon if interval or cluster.outlook_seconds else None
        elif self.fleet_has_changed():
            interval = soon
            if self._fleet_at_last_job != cluster.fleet_at(clock):
                waits.append(0)
        elif gossip.newest.model.provenance.step_seconds != cluster.step_seconds:
            interval = interval or cluster.step_seconds
        if interval:
            due = interval - (gossip.clock.reading - state.job.order) / 1000 if state else 0
            waits.append(min(due, interval))
        if not waits or delay is None or gossip.pending:
            self._timer.cancel()
        else:
            self._timer.set(max(min(waits), STARTUP_SECONDS) + delay, self._refit)

    def fleet_has_changed(self) -> bool:
        """Whether the fleet is another than the newest model was made for."""
        context, record = self._context, self._gossip.newest
        return record is not None and not record.is_for(context.cluster, context.clock)

    def settings(self) -> FitSettings:
        """A refit's settings. With its prior missing it still runs, to bring in the new hours."""
        context = self._context
        settings, trouble = FitSettings(components=context.cluster.components), None
        if context.cluster.prior and self.read_prior:
            try:
                settings = self.read_prior()
            except InputError as error:
                why = str(error).rstrip(".")
                trouble = Trouble.of(Code.PRIOR, error=why, file=context.cluster.prior)
        context.report("prior", trouble)
        return settings

    def _refit(self) -> None:
        """Start one, but not before a peer's first heartbeat, which may tell of a running fit."""
        if self._context.heard:
            self._start(FitRequest(settings=self.settings()))
        else:
            self.plan()


def is_worth_fitting(
    in_service: ModelRecord | None, ledger: Ledger, cluster: Cluster, clock: float
) -> bool:
    """Whether a scheduled job should replace the model in service."""
    if not in_service or not in_service.is_for(cluster, clock):
        return True
    made, version, basis = in_service.model.provenance, in_service.version, in_service.basis
    if (made.end or 0) > clock + DAY:
        return True  # an earlier version let in a row from the future, and its window ended there
    if made.step_seconds != cluster.step_seconds:
        return True
    if ledger.revision < version.history:
        return False  # the farms that hold the latest sums are out of reach
    is_same = basis.ledger == ledger.fit_digest if basis else version.order >= ledger.revision
    return cluster.refit_seconds is not None and not is_same


def shortfall(in_service: Model, used: Periods, cluster: Cluster) -> str:
    """Why a refit on the `used` periods should not replace the model in service; or nothing.

    The cluster file's window asks for no more than its length, whatever that model had. A new step
    starts a new history, and a day of that is enough.
    """
    step = in_service.provenance.step_seconds
    had = in_service.samples * step
    enough = LEAST_SHARE * min(had, cluster.window_seconds or had)
    if used.seconds >= (enough if step == cluster.step_seconds else min(enough, DAY)):
        return ""
    return (
        f"it had only {describe_hours(used.seconds)} of data, so the model made from "
        f"{describe_hours(had)} stays. Refits resume as data comes in, and `windmesh fit` "
        "replaces the model now."
    )


def with_earlier_step(
    settings: FitSettings, ledger: Ledger, rows: Series, cluster: Cluster, capacity_mw: float
) -> FitSettings:
    """After a change of step, the model of the earlier history is the prior of the new one.

    That lasts until the new history is the longer. The model is fitted anew from the ledger, so any
    root has it, however many refits have passed.
    """
    if settings.prior is not None or settings.borrowed is not None:
        return settings
    step, end = rows.step_seconds, int(rows.times[-1])
    start = end - cluster.window_seconds if cluster.window_seconds else None
    for book in ledger.other_books():
        earlier = Ledger(book.step_seconds, Excerpt(book.tables(), ledger.exclusions))
        old = earlier.rows(start, None, capacity_mw)
        old = old[~Periods.of(rows.times, step).touches(old.times, old.step_seconds)]
        if (seconds := len(old) * old.step_seconds) > len(rows) * step:
            model = fit_with(old.power, capacity_mw, settings, coverage=old.coverage)
            strength = max(min(seconds, BORROWED_STRENGTH * HOUR) / step, 1)
            return replace(
                settings, borrowed=model.mixture.scaled(1 / capacity_mw), prior_strength=strength
            )
    return settings
