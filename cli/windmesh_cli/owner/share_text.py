"""A farm's part of the reserve as text and JSON."""

import textwrap
from dataclasses import asdict, dataclass
from typing import Any

from windmesh.base.durations import DAY
from windmesh.cluster.fleet import Cluster
from windmesh.data.series import iso_time
from windmesh.ledger.comparison import FarmAndFleet
from windmesh.planning.share import INTERVAL, Accuracy, Interval, ReserveShare
from windmesh_cli.output.terminal import aligned

FORMAT = 1
ENOUGH_DAYS = 30
_LEFT_OUT = {
    "incomplete": "summed without a farm",
    "other_fleet": "from before the fleet last changed",
    "excluded": "excluded from fits",
    "unknown": "whose error is in neither its record nor its files",
}


@dataclass(frozen=True)
class ShareReport:
    """One farm's part of the reserve and its accuracy, ready to be shown to its owner."""

    farm: str
    cluster: Cluster
    periods: FarmAndFleet
    share: ReserveShare
    confidence: float

    @property
    def own(self) -> Accuracy:
        return Accuracy.of(self.periods.own_mw, self.periods.capacity_mw)

    @property
    def fleet(self) -> Accuracy:
        return Accuracy.of(self.periods.total_mw, self.periods.fleet_capacity_mw)

    @property
    def span(self) -> tuple[str, str]:
        times = self.periods.times
        return iso_time(times[0]), iso_time(times[-1] + self.cluster.step_seconds)

    @property
    def warnings(self) -> list[str]:
        periods, found = self.periods, []
        if (days := len(periods.times) * self.cluster.step_seconds / DAY) < ENOUGH_DAYS:
            found.append(
                f"This rests on {days:.3g} days. With under {ENOUGH_DAYS}, large errors are too "
                "rare to be seen, so reserves tend to be too small and intervals too narrow."
            )
        if periods.from_files or periods.left_out.unknown:
            found.append(
                f"Its record lacks {periods.from_files + periods.left_out.unknown:,} of the errors "
                f"that it released, and {periods.from_files:,} were taken from its files. So the "
                "farms' shares may not add up exactly."
            )
        return found

    def as_dict(self) -> dict[str, Any]:
        start, end = self.span
        return {
            "format": FORMAT,
            "farm": self.farm,
            "farms": self.periods.farms,
            "synthetic": self.cluster.synthetic,
            "from": start,
            "to": end,
            "periods": len(self.periods.times),
            "from_files": self.periods.from_files,
            "left_out": asdict(self.periods.left_out),
            "confidence": self.confidence,
            "interval": INTERVAL,
            **asdict(self.share),
            "own": asdict(self.own),
            "fleet": asdict(self.fleet),
            "warnings": self.warnings,
        }

    def text(self) -> str:
        share, periods, own, fleet = self.share, self.periods, self.own, self.fleet

        def between(interval: Interval, form: str) -> str:
            return f"{interval[0]:{form}} to {interval[1]:{form}}"

        reserves = [
            ["", "", f"{INTERVAL:.0%} interval"],
            ["Its share of the fleet's error", f"{share.share:z.1%}"],
            ["That share of the upward reserve", f"{share.share_mw:z,.1f} MW"],
            ["What it would need alone", f"{share.alone_mw:,.1f} MW"],
            ["The fleet's upward reserve", f"{share.fleet_mw:,.1f} MW", ""],
            ["Its share of the capacity", f"{own.capacity_mw / fleet.capacity_mw:.1%}", ""],
        ]
        reserves[1].append(between(share.share_interval, "z.1%"))
        reserves[2].append(f"{between(share.share_mw_interval, 'z,.1f')} MW")
        reserves[3].append(f"{between(share.alone_mw_interval, ',.1f')} MW")
        accuracy = [["Forecast error (% of capacity)", self.farm, "the fleet"]]
        for label, name, sign in (
            ("Bias (actual - forecast)", "bias_mw", "+"),
            ("Mean absolute error", "mae_mw", ""),
            ("Root mean square error", "rmse_mw", ""),
        ):
            pairs = ((getattr(each, name), each.capacity_mw) for each in (own, fleet))
            cells = (f"{mw:{sign}z,.1f} MW ({mw / of:{sign}z.1%})" for mw, of in pairs)
            accuracy.append([label, *cells])
        counts = asdict(periods.left_out)
        left_out = [f"{counts[key]:,} {why}" for key, why in _LEFT_OUT.items() if counts[key]]
        paragraphs = [
            "The share is the covariance of its error with the fleet's, over the fleet's variance, "
            "so the farms' shares add up to 100%. Each reserve is the fixed amount that covered "
            f"the deficit in {100 * self.confidence:g}% of these periods, against their first "
            "forecasts. The outlook's reserve varies from period to period.",
            "Only periods that were summed over the whole fleet count, and none is scaled up. "
            f"Left out: {'; '.join(left_out) or 'none'}.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        title = (
            f"{self.farm}, one of {len(periods.farms)} farms: {len(periods.times):,} periods, "
            f"{' to '.join(self.span)}"
        )
        if self.cluster.synthetic:
            title += " (synthetic data)"
        filled = (textwrap.fill(paragraph, 100) for paragraph in paragraphs)
        return "\n\n".join([title, aligned([*reserves, [""] * 3, *accuracy]), *filled])
