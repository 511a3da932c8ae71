"""Prometheus metrics of a node's outlook and its track record. None of them is a total."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric

from windmesh.base.durations import HOUR
from windmesh.planning.track_record import runs_out_too_often
from windmesh_node.outlooks import Outlooks
from windmesh_proto.client import NotFoundError

_RECORD = {
    "judged_periods": "Periods in the last 30 days whose reserve at 99% has met its error.",
    "ran_out_periods": "Those in which the reserve ran out.",
    "mean_held_megawatts": "The mean reserve in the judged periods.",
    "runs_out_too_often": "1 if it ran out clearly more often than promised.",
}


def outlook_metrics(outlooks: Outlooks) -> Iterator[Metric]:
    try:
        _, totals = outlooks.basis()
    except NotFoundError:
        return
    step = totals.step_seconds
    for name, meaning, times in (
        ("end", "The end of the last period with a total forecast.", totals.forecast.times),
        ("actuals_end", "The end of the last period with a total actual.", totals.error.times),
    ):
        end = int(times[-1]) + step if len(times) else 0
        yield GaugeMetricFamily(f"windmesh_outlook_{name}_timestamp_seconds", meaning, value=end)

    families = [
        GaugeMetricFamily(f"windmesh_reserve_{name}", meaning, labels=["lead", "side"])
        for name, meaning in _RECORD.items()
    ]
    for score in outlooks.track_record:
        for name, side in (("up", score.up), ("down", score.down)):
            too_often = runs_out_too_often(side.ran_out, score.periods, step)
            values = score.periods, side.ran_out, side.mean_held_mw, too_often
            for family, value in zip(families, values, strict=True):
                family.add_metric([f"{score.lead_seconds // HOUR}h", name], value)
    yield from families
