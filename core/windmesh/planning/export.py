"""An outlook's report as JSON and as CSV. /api/openapi.json describes the keys."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from windmesh.base.durations import HOUR
from windmesh.data.series import iso_time
from windmesh.model.reserve import POWERS
from windmesh.planning.adequacy import LeadScore
from windmesh.planning.blocks import ReserveBlock
from windmesh.planning.day import DayRisk, DeliveryDay
from windmesh.planning.report import OutlookPeriod, OutlookReport, PeriodOutcome
from windmesh.planning.scenarios import Scenarios

_WIND = ("wind_up_mw", "wind_down_mw")
_CAME = ("actual_mw", "error_mw")


def report_json(report: OutlookReport) -> dict[str, Any]:
    paths, rest = report.scenarios, report.rest
    return {
        "confidence": report.confidence,
        "capacity_mw": report.capacity_mw,
        "step_seconds": report.step_seconds,
        "fit_id": report.fit_id,
        "synthetic": report.synthetic,
        "served_by": report.served_by or None,
        "served_at": _time_or_none(report.served_at),
        "actuals_until": _time_or_none(report.actuals_until),
        "warnings": list(report.warnings),
        "warning_codes": list(report.warning_codes),
        "late": [asdict(farm) for farm in report.late],
        "levels": list(report.levels),
        "periods": [
            _period(period) | {"error_quantiles_mw": list(period.error_mw)}
            for period in report.periods
        ],
        "missing": [iso_time(start) for start in report.missing],
        "recent": [
            {
                "timestamp": iso_time(p.start),
                "forecast_mw": p.forecast_mw,
                "actual_mw": p.actual_mw,
                "coverage": p.coverage,
            }
            for p in report.recent
        ],
        "day": _span(report.day),
        "zone": report.zone or "UTC",
        "delivery_day": _span(report.delivery_day),
        "rest": rest and asdict(rest) | {"note": rest.note},
        "blocks": [_block(block) for block in report.blocks],
        "scenarios": [
            {"probability": chance, "error_mw": errors}
            for chance, errors in zip(
                paths.probability.tolist(), paths.error_mw.tolist(), strict=True
            )
        ]
        if paths
        else [],
        "replayed": report.replayed,
        "outcomes": [
            {"timestamp": iso_time(outcome.start)} | _outcome(outcome)
            for outcome in report.outcomes
        ],
        "track_record": [lead_json(score) for score in report.track_record],
    }


def lead_json(score: LeadScore) -> dict[str, Any]:
    sides = {
        name: asdict(side) | {"ran_out_share": side.ran_out / score.periods, "saving": side.saving}
        for name, side in (("up", score.up), ("down", score.down))
    }
    return {"lead_hours": score.lead_seconds / HOUR, "periods": score.periods, **sides}


def report_csv(report: OutlookReport) -> str:
    """One table: the scenarios if there are any, else the blocks, else the periods.

    It holds times, numbers and our own flags, so nothing can reach a spreadsheet as a formula.
    """
    rows: Iterator[dict[str, Any]]
    wind = _WIND if report.rest else ()
    if report.scenarios:
        header = ["scenario", "probability", "timestamp", "forecast_mw", "error_mw", "output_mw"]
        rows = _scenario_rows(report.scenarios)
    elif report.blocks:
        header = ["timestamp", "end", "up_mw", "down_mw", "complete", *wind]
        rows = map(_block, report.blocks)
    else:
        header = [
            "timestamp",
            *POWERS,
            "coverage",
            "flags",
            "first_forecast_mw",
            "forecast_issued",
            *wind,
        ]
        header += _CAME * report.replayed
        came = {outcome.start: _outcome(outcome) for outcome in report.outcomes}
        rows = (came.get(p.start, dict.fromkeys(_CAME)) | _period(p) for p in report.periods)
    lines = [header, *([_cell(name, row[name]) for name in header] for row in rows)]
    return "".join(f"{','.join(line)}\n" for line in lines)


def _period(period: OutlookPeriod) -> dict[str, Any]:
    return {
        "timestamp": iso_time(period.start),
        **{name: getattr(period, name) for name in (*POWERS, *_WIND)},
        "coverage": period.coverage,
        "flags": list(period.flags),
        "first_forecast_mw": period.first_forecast_mw,
        "forecast_issued": _time_or_none(period.forecast_issued),
    }


def _outcome(outcome: PeriodOutcome) -> dict[str, Any]:
    return {name: getattr(outcome, name) for name in (*_CAME, "coverage")}


def _block(block: ReserveBlock) -> dict[str, Any]:
    return {
        "timestamp": iso_time(block.start),
        "end": iso_time(block.end),
        "up_mw": block.up_mw,
        "down_mw": block.down_mw,
        "complete": block.complete,
        "scaled": block.scaled,
        **{name: getattr(block, name) for name in _WIND},
    }


def _span(day: DayRisk | DeliveryDay | None) -> dict[str, Any] | None:
    if day is None:
        return None
    return asdict(day) | {"start": iso_time(day.start), "end": iso_time(day.end)}


def _scenario_rows(paths: Scenarios) -> Iterator[dict[str, Any]]:
    stamps, forecasts = list(map(iso_time, paths.times.tolist())), paths.forecast_mw.tolist()
    for index, chance in enumerate(paths.probability.tolist()):
        errors = paths.error_mw[index].tolist()
        for stamp, forecast, error in zip(stamps, forecasts, errors, strict=True):
            yield {
                "scenario": index + 1,
                "probability": chance,
                "timestamp": stamp,
                "forecast_mw": forecast,
                "error_mw": error,
                "output_mw": forecast + error,
            }


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if name.endswith("_mw"):
        return f"{value:z.6f}"  # to the watt
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, bool):
        return str(value).lower()
    return " ".join(value) if isinstance(value, list) else str(value)


def _time_or_none(seconds: int | None) -> str | None:
    return None if seconds is None else iso_time(seconds)
