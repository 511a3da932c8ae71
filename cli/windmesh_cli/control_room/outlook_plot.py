"""The chart of an outlook."""

from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from windmesh.base.errors import InputError
from windmesh.planning.day import market_zone
from windmesh.planning.report import OutlookReport
from windmesh_cli.control_room.outlook_text import forecast_age
from windmesh_cli.output.charts import FAN, GREEN, INK, ORANGE, RED, save, steps, titled_figure
from windmesh_cli.output.tables import minute, percent


def plot_outlook(report: OutlookReport, path: Path) -> None:
    """The last day's output, the fan of the coming periods, and their reserves below."""
    if not report.periods:
        raise InputError(f"there is nothing to draw in {path}: {' '.join(report.warnings[:1])}")
    day = f" for {report.delivery_day.date}" if report.delivery_day else ""
    title = f"Outlook{day} at {percent(report.confidence)} confidence"
    figure = titled_figure(title, _origin(report), report.synthetic, height=7)
    output, held = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    with rc_context({"date.converter": "concise", "timezone": "UTC"}):
        _draw_output(output, report)
        _draw_reserves(held, report)
    zone = market_zone(report.zone)
    held.xaxis.set_major_locator(ticks := AutoDateLocator(zone))  # type: ignore[no-untyped-call]
    # The offset names the last tick's date, which is the day after a delivery day.
    labels = ConciseDateFormatter(ticks, zone, show_offset=not day)  # type: ignore[no-untyped-call]
    held.xaxis.set_major_formatter(labels)
    output.set(ylabel="total output (MW)", xmargin=0)
    output.set_ylim(-0.02 * report.capacity_mw, 1.02 * report.capacity_mw)
    held.set(
        xlabel=f"time ({report.zone or 'UTC'})", ylabel="reserve (MW)", xmargin=0, ylim=(0, None)
    )
    for axes in (output, held):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=8, frameon=False, columnspacing=1)
    save(figure, path)


def _origin(report: OutlookReport) -> str:
    """For the title: how old the actuals and the forecasts are."""
    until = report.actuals_until
    origin = f"actuals up to {minute(until)} UTC" if until else "no actual is known"
    if not report.coming:
        origin += "; it has run out"
    elif report.served_at and until:
        origin += f" ({(report.served_at - until) / 3600:,.1f} h old)"
    notes = []
    if age := forecast_age(report).partition(";")[0]:
        notes.append(age)
    if report.replayed:
        notes.append(f"as served by {report.served_by} at {minute(report.served_at or 0)} UTC")
    if notes:
        origin += "\n" + "; ".join(notes)
    return origin


def _draw_output(output: Axes, report: OutlookReport) -> None:
    periods, recent, step = report.periods, report.recent, report.step_seconds
    if report.delivery_day:
        recent = tuple(p for p in recent if p.start >= report.delivery_day.start)
    coming, known = [p.start for p in periods], [p.start for p in recent]
    for share, colour in FAN.items():
        level = report.levels.index(round((1 - share) / 2, 9))
        (edges, low), (_, high) = (
            steps(coming, [p.forecast_mw + p.error_mw[k] for p in periods], step)
            for k in (level, -1 - level)
        )
        label = f"{share:.0%} interval"
        output.fill_between(edges, low, high, color=colour, linewidth=0, label=label)
    latest = [p.forecast_mw for p in periods]
    first = [p.forecast_mw if p.first_forecast_mw is None else p.first_forecast_mw for p in periods]
    before = [p.forecast_mw for p in recent]
    if first == latest:
        _line(output, step, known + coming, before + latest, INK, "forecast")
    else:
        faint = steps(known + coming, before + first, step)
        output.plot(*faint, color=INK, alpha=0.3, linewidth=1, label="first forecast")
        _line(output, step, coming, latest, INK, "latest forecast")
    _line(output, step, known, [p.actual_mw for p in recent], ORANGE, "actual")
    if came := report.outcomes:
        since = steps([p.start for p in came], [p.actual_mw for p in came], step)
        output.plot(*since, color=ORANGE, linestyle="--", label="actual since")


def _draw_reserves(held: Axes, report: OutlookReport) -> None:
    periods, step = report.periods, report.step_seconds
    coming = [p.start for p in periods]
    _line(held, step, coming, [p.up_mw for p in periods], RED, "upward reserve")
    _line(held, step, coming, [p.down_mw for p in periods], GREEN, "downward reserve")
    if report.rest:
        alone = [p.wind_up_mw or 0 for p in periods], [p.wind_down_mw or 0 for p in periods]
        for values, colour in zip(alone, (RED, GREEN), strict=True):
            held.plot(*steps(coming, values, step), color=colour, linestyle=":")
        held.set_title("The whole imbalance, its parts independent. Dotted: wind alone", size=10)


def _line(
    axes: Axes, step: int, starts: list[int], values: list[float], colour: str, label: str
) -> None:
    if starts:
        axes.plot(*steps(starts, values, step), color=colour, label=label)
