"""When the cluster looks for new data by itself, and when what it finds makes a new model."""

from windmesh.base.durations import DAY
from windmesh.cluster.fleet import Cluster
from windmesh.data.periods import Periods, describe_hours
from windmesh.model.fitted import Model
from windmesh.protocol.jobs import ModelRecord
from windmesh.protocol.waves import Selection

OUTLOOK_SECONDS = 300.0  # with `outlook`, new actuals and forecasts are summed at least this often
LEAST_SHARE = 0.5  # of the data behind the model in service, for a refit to replace it unasked


def look_seconds(cluster: Cluster) -> float | None:
    """The interval of scheduled jobs. None for never."""
    if not cluster.outlook_seconds:
        return cluster.refit_seconds
    return min(cluster.refit_seconds or OUTLOOK_SECONDS, OUTLOOK_SECONDS, cluster.step_seconds)


def is_worth_fitting(
    in_service: ModelRecord | None, selection: Selection, cluster: Cluster, clock: float
) -> bool:
    """Whether a scheduled job should replace the model in service."""
    if not in_service or not in_service.is_for(cluster, clock, None):
        return True
    if (in_service.model.provenance.end or 0) > clock + DAY:
        return True  # an earlier version let in a row from the future, and its window ended there
    version, basis = in_service.version, in_service.basis
    if selection.revision < version.history:
        return False  # the farms that hold the latest sums are out of reach
    if basis.ledger == selection.basis.ledger if basis else version.order >= selection.revision:
        return False
    interval = look_seconds(cluster)
    if interval == cluster.refit_seconds:
        return True
    # The job is one of the outlook's, which come more often than refits.
    age = abs(clock - (in_service.model.provenance.made_at or 0)) + (interval or 0) / 2
    return cluster.refit_seconds is not None and age >= cluster.refit_seconds


def shortfall(in_service: Model, used: Periods, cluster: Cluster) -> str:
    """Why a refit on the `used` periods should not replace the model in service; or nothing.

    The cluster file's window asks for no more than its length, whatever that model had.
    """
    had = in_service.samples * in_service.provenance.step_seconds
    if used.seconds >= LEAST_SHARE * min(had, cluster.window_seconds or had):
        return ""
    return (
        f"it had only {describe_hours(used.seconds)} of data, so the model made from "
        f"{describe_hours(had)} stays. Refits resume as data comes in, and `windmesh fit` "
        "replaces the model now."
    )
