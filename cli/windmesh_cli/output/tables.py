"""Models, quantiles, reserves and scores as text for a terminal."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import click
import numpy as np
from rich.cells import cell_len

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.base.wording import how_many
from windmesh.data.series import iso_time
from windmesh.model.fitted import Model
from windmesh.model.reserve import Quantiles, Reserves
from windmesh_cli.output.terminal import printable

if TYPE_CHECKING:
    from windmesh.scoring.evaluation import Evaluation

_SUMMARY_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9)
_SUMMARY_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_FARMS_NAMED = 12
EXTRAPOLATED = "outside the training range"


def print_summary(model: Model) -> None:
    """What the model was made from, its quantiles at several forecasts, and its warnings."""
    for label, fact in _facts(model):
        click.echo(f"{label:<8}{printable(fact)}")
    forecasts = round_forecasts(model, _SUMMARY_SHARES)
    quantiles = model.error_given(forecasts).quantiles(_SUMMARY_LEVELS)
    unseen = model.extrapolates(forecasts)
    digits = decimals(model.capacity_mw)
    print_table(
        "Quantiles of the error (actual - forecast) in MW, for each total forecast",
        ["forecast", *map(percent, _SUMMARY_LEVELS)],
        (
            [_starred(f"{forecast:.{digits}f}", mark), *(f"{q:+z.{digits}f}" for q in row)]
            for forecast, mark, row in zip(forecasts, unseen, quantiles, strict=True)
        ),
    )
    if unseen.any():
        least, greatest = model.forecast_range_mw
        click.echo(f"* {EXTRAPOLATED}, {least:z.{digits}f} to {greatest:z.{digits}f} MW")
    click.echo("These ignore the latest errors. For the reserves to buy, use `windmesh outlook`.")
    for note in model.provenance.notes:
        click.echo(f"Note: {printable(note)}")
    print_warnings(model.warnings(), err=False)


def print_quantiles(report: Quantiles) -> None:
    digits = decimals(report["capacity_mw"])
    print_table(
        f"Error (actual - forecast) for a total forecast of {report['forecast_mw']:g} MW",
        ["level", "error MW", "actual MW"],
        (
            [percent(q["level"]), f"{q['error_mw']:+z.{digits}f}", f"{q['actual_mw']:z.{digits}f}"]
            for q in report["quantiles"]
        ),
    )
    click.echo(f"Mean error: {report['mean_error_mw']:+z.{digits}f} MW")


def print_reserves(model: Model, times: Integers, reserves: Reserves) -> None:
    digits = decimals(model.capacity_mw)
    unseen = model.extrapolates(reserves.forecast_mw)
    columns = reserves.up_mw, reserves.down_mw, reserves.expected_shortfall_mw
    print_table(
        f"Reserves in MW, at {percent(reserves.confidence)} confidence on each side",
        ["time (UTC)", "forecast", "upward", "downward", "exp. shortfall", "exp. unserved"],
        (
            [
                minute(time),
                _starred(f"{reserves.forecast_mw[row]:z.{digits}f}", unseen[row]),
                *(f"{column[row]:.{digits}f}" for column in columns),
                f"{reserves.expected_unserved_mw[row]:.{digits + 2}f}",
            ]
            for row, time in enumerate(times.tolist())
        ),
    )
    if unseen.any():
        click.echo(f"* {EXTRAPOLATED}")


def print_evaluation(evaluation: "Evaluation") -> None:
    for label, samples, start, end in (
        ("Trained", evaluation.train_samples, evaluation.train_start, evaluation.test_start),
        ("Tested", evaluation.test_samples, evaluation.test_start, evaluation.test_end),
    ):
        click.echo(f"{label:<8}{samples:,} periods, {minute(start)} to {minute(end)} UTC")
    digits = decimals(evaluation.capacity_mw) + 1
    scores = evaluation.scores
    data = " of synthetic data" if evaluation.synthetic else ""
    print_table(
        f"Scores on later periods{data}",
        ["", *(printable(one.name) for one in scores)],
        [
            ["CRPS, MW", *(f"{one.crps_mw:.{digits}f}" for one in scores)],
            [
                "CRPS, share of capacity",
                *(f"{one.crps_mw / evaluation.capacity_mw:.2%}" for one in scores),
            ],
            ["pinball loss, MW", *(f"{one.pinball_mw:.{digits}f}" for one in scores)],
            ["log score", *(f"{one.log_score:.3f}" for one in scores)],
            *(
                [f"inside the {percent(p)} interval", *(f"{one.coverage[k]:.1%}" for one in scores)]
                for k, p in enumerate(evaluation.intervals)
            ),
        ],
    )
    click.echo("Lower scores are better. An interval should hold its stated share.")


def print_warnings(warnings: Iterable[str], *, err: bool = True) -> None:
    for warning in warnings:
        click.echo(f"{click.style('Warning:', fg='yellow')} {printable(warning)}", err=err)


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def round_forecasts(model: Model, shares: Sequence[float]) -> Floats:
    """Round numbers of MW near these shares of the capacity."""
    digits = 2 - round(math.log10(model.capacity_mw))
    return np.array([round(share * model.capacity_mw, digits) for share in shares])


def periods(model: Model) -> str:
    """The length of the training data, such as "720 hours"."""
    step = model.provenance.step_seconds
    if step == HOUR:
        return how_many(model.samples, "hour")
    return f"{how_many(model.samples, 'period')} of {step / 60:g} minutes"


def _starred(forecast: str, is_extrapolated: bool) -> str:
    return f"* {forecast}" if is_extrapolated else forecast


def _facts(model: Model) -> list[tuple[str, str]]:
    origin = model.provenance
    farms = f"{model.capacity_mw:,.10g} MW in all"
    if model.farms:
        names = ", ".join(model.farms[:_FARMS_NAMED])
        if len(model.farms) > _FARMS_NAMED:
            names += f" and {len(model.farms) - _FARMS_NAMED} more"
        farms = f"{len(model.farms)} with {farms}: {names}"
    data = periods(model)
    if origin.synthetic:
        data += ", synthetic"
    if origin.start is not None and origin.end is not None:
        data += f", {minute(origin.start)} to {minute(origin.end)} UTC"
    data += f"; effective samples: {model.effective_samples:,.0f}"
    method = f"{origin.method} at {origin.estimated_by}" if origin.estimated_by else origin.method
    fit = (
        f"{method}, {len(model.weights)} components, prior: {model.prior_source}; "
        f"{'converged' if model.converged else 'stopped'} after {model.iterations} iterations "
        f"in {model.em_seconds:.2f} s"
    )
    made = [f"{minute(origin.made_at)} UTC"] if origin.made_at is not None else []
    made += [f"fit {origin.fit_id}"] if origin.fit_id else []
    facts = [("Farms", farms), ("Data", data), ("Method", fit), ("Made", ", ".join(made))]
    return [(label, fact) for label, fact in facts if fact]


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """A column with a header holds figures, and is set to the right. No line is ever cut short.

    Rich's tables would take a sixth of the time of `windmesh outlook`.
    """
    lines = [headers, *rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def padded(cell: str, header: str, width: int) -> str:
        space = " " * (width - cell_len(cell))
        return space + cell if header else cell + space

    head, *body = ("   ".join(map(padded, line, headers, widths)).rstrip() for line in lines)
    click.secho(f"\n{title}", bold=True)
    click.echo("\n".join([head, "─" * (sum(widths) + 3 * (len(widths) - 1)), *body, ""]))


def decimals(capacity_mw: float) -> int:
    """Decimals that resolve about a ten-thousandth of the capacity."""
    return max(0, 4 - round(math.log10(capacity_mw)))


def minute(seconds: int) -> str:
    return iso_time(seconds)[:16].replace("T", " ")
