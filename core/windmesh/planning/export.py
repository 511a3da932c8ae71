"""An outlook and a history as CSV. The columns are keys of their JSON, which `to_json` gives."""

from windmesh.base.csv_text import csv_text
from windmesh.data.json_form import json_type, to_json
from windmesh.data.series import iso_time
from windmesh.model.reserve import POWERS
from windmesh.planning.history import PastPeriod, PastPeriods
from windmesh.planning.report import OutlookPeriod, OutlookReport
from windmesh.planning.scenarios import Scenarios

# Programs may count the columns, so these keep their places, and new fields come after them.
_FIRST = ("timestamp", *POWERS, "coverage", "flags", "first_forecast_mw", "forecast_issued")
_WIND = ("wind_up_mw", "wind_down_mw")
_CAME = ("actual_mw", "error_mw")
_LATER = ("silent_up_mw", "capacity_mw", "median_output_mw")
_BLOCK = ("timestamp", "end", "up_mw", "down_mw", "complete")


def report_csv(report: OutlookReport) -> str:
    """One table: the scenarios if there are any, else the blocks, else the periods."""
    if report.scenarios:
        return _scenarios_csv(report.scenarios)
    wind = _WIND if report.rest else ()
    if report.blocks:
        return csv_text((*_BLOCK, *wind), map(to_json, report.blocks))
    came = _CAME if report.replayed else ()
    placed = {*_FIRST, *_WIND, *_LATER, "error_quantiles_mw"}
    others = [key for key in json_type(OutlookPeriod).__struct_fields__ if key not in placed]
    outcomes = {outcome.start: to_json(outcome) for outcome in report.outcomes}
    rows = (outcomes.get(period.start, {}) | to_json(period) for period in report.periods)
    return csv_text((*_FIRST, *wind, *came, *_LATER, *others), rows)


def history_csv(history: PastPeriods) -> str:
    columns = [
        key for key in json_type(PastPeriod).__struct_fields__ if key != "error_quantiles_mw"
    ]
    return csv_text(columns, map(to_json, history.periods))


def _scenarios_csv(paths: Scenarios) -> str:
    columns = {name: values.tolist() for name, values in paths.columns().items()}
    columns["timestamp"] = list(map(iso_time, paths.times.tolist())) * len(paths)
    rows = zip(*columns.values(), strict=True)
    return csv_text(list(columns), (dict(zip(columns, row, strict=True)) for row in rows))
