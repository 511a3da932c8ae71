"""When the cluster starts a fit by itself, and when that makes a new model."""

from collections.abc import Callable

from windmesh.base.durations import DAY
from windmesh.base.errors import InputError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import Cluster, Fleet
from windmesh.data.periods import Periods, describe_hours
from windmesh.estimation.fitting import FitSettings
from windmesh.ledger.ledger import Ledger
from windmesh.model.fitted import Model
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import FitRequest, ModelRecord
from windmesh.protocol.lane import STARTUP_SECONDS

FIRST_MODEL_RETRY_SECONDS = 30.0
LEAST_SHARE = 0.5  # of the data behind the model in service, for a refit to replace it unasked


class Refits:
    """Any job resets everyone's timer, so the member with the shortest `delay` starts them all.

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
        """Since the newest model was made."""
        context, record, state = self._context, self._gossip.newest, self._gossip.state
        last = state.job if state else None
        return record is not None and not record.is_for(context.cluster, context.clock, last)

    def settings(self) -> FitSettings:
        """Without its prior a refit still runs, because it also brings in the new hours."""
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
        """Not before a peer's first heartbeat, which may tell of a fit that this would displace."""
        if self._context.heard:
            self._start(FitRequest(settings=self.settings()))
        else:
            self.plan()


def is_worth_fitting(
    in_service: ModelRecord | None, ledger: Ledger, cluster: Cluster, clock: float
) -> bool:
    """Whether a scheduled job should replace the model in service."""
    if not in_service or not in_service.is_for(cluster, clock, None):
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
