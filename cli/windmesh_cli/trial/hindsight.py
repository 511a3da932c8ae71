"""For a set that lies in the past: the outlook as it would have been, beside what happened."""

import click
import numpy as np

from windmesh.base.durations import HOUR
from windmesh.data.series import Series
from windmesh.model.fitted import Model
from windmesh.model.predictors import RECENT_HOURS
from windmesh.planning.report import OutlookRequest
from windmesh.planning.reporter import Reporter
from windmesh_cli.control_room.outlook_text import print_outlook

AHEAD_SECONDS = 36 * HOUR


def print_hindsight(model: Model, total: Series) -> None:
    """After the last period fitted, or for the set's last hours if the model has seen them all."""
    usable = model.accepts(total.forecast)
    total = Series(total.times[usable], total.power[usable], total.step_seconds)
    later = total.between(model.provenance.end, None)
    if len(later):
        start = int(later.times[0])
        click.echo("The outlook after the last day fitted, beside what then happened.")
    else:
        start = int(total.times[-1]) + total.step_seconds - AHEAD_SECONDS
        start = max(start, int(total.times[len(total) // 2]))
        click.echo(
            "The outlook for the set's last hours, beside what then happened. The model was fitted "
            "to them\ntoo: for a fair test, fit fewer days with --days."
        )
    shown = total.between(start - int(RECENT_HOURS * HOUR), start + AHEAD_SECONDS)
    known = np.where(shown.times < start, shown.actual, np.nan)
    totals = Series(shown.times, np.column_stack([known, shown.forecast]), shown.step_seconds)
    happened = dict(zip(shown.times.tolist(), shown.actual.tolist(), strict=True))
    print_outlook(Reporter(model, totals).report(OutlookRequest()), happened)
