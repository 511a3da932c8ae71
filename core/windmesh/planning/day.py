"""A delivery day, and the risks of a whole day, which the reserves of single periods don't show."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.planning.scenarios import Scenarios
from windmesh.readings.times.zones import find_zone

DAY_PATTERN = r"today|tomorrow|(19|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}"


@dataclass(frozen=True)
class DeliveryDay:
    """A date in a market's zone, and its [start, end) in seconds since 1970 UTC."""

    date: str
    start: int
    end: int


def delivery_day(day: str, zone: str, now: float) -> DeliveryDay:
    """day: such as 2027-01-05, or today or tomorrow by the clock of `zone` at `now`."""
    rules, text = market_zone(zone), day.strip().lower()
    today = datetime.fromtimestamp(now, rules).date()
    named = {"today": today, "tomorrow": today + timedelta(1)}
    is_known = re.fullmatch(DAY_PATTERN, text)  # Python would also take week numbers
    try:
        found = named.get(text) or date.fromisoformat(text if is_known else "")
    except ValueError:
        raise InputError(
            f"the day must be today, tomorrow or a date such as 2027-01-05, not {day[:40]!r}"
        ) from None
    start, end = (datetime.combine(found + timedelta(days), time(), rules) for days in (0, 1))
    return DeliveryDay(found.isoformat(), int(start.timestamp()), int(end.timestamp()))


def market_zone(name: str) -> tzinfo:
    """UTC if the name is empty."""
    try:
        return find_zone(name or "UTC")
    except InputError:
        raise InputError(
            f"there is no time zone called {name[:40]!r}: give one such as Europe/Berlin"
        ) from None


@dataclass(frozen=True)
class Need:
    """A quantity over the scenarios: its mean, and what it stays within at the confidence."""

    mean: float
    at_confidence: float


@dataclass(frozen=True)
class DayRisk:
    """For the periods of an outlook in [start, end), in seconds since 1970 UTC.

    chance_up, chance_down: that the reserve on that side suffices in every period.
    chance_both: that both do.
    up_energy_mwh, down_energy_mwh: what the reserves deliver over the day.
    largest_fall_mw, largest_rise_mw: of wind's total output, from one period to the next.
    """

    start: int
    end: int
    chance_up: float
    chance_down: float
    chance_both: float
    up_energy_mwh: Need
    down_energy_mwh: Need
    largest_fall_mw: Need
    largest_rise_mw: Need


def day_risk(
    scenarios: Scenarios,
    up_mw: Floats,
    down_mw: Floats,
    confidence: float,
    whole: Scenarios | None = None,
) -> DayRisk:
    """`up_mw` and `down_mw` are the reserves held in each of the scenarios' periods.

    whole: the paths that the reserves must cover, if those are more than wind's.
    """
    covered = whole or scenarios

    def need(values: Floats) -> Need:
        weights = scenarios.probability
        high = np.quantile(values, confidence, method="inverted_cdf", weights=weights)
        return Need(float(weights @ values), float(high))

    return DayRisk(
        start=int(scenarios.times[0]),
        end=int(scenarios.times[-1]) + scenarios.step_seconds,
        chance_up=covered.chance_covered(up_mw=up_mw),
        chance_down=covered.chance_covered(down_mw=down_mw),
        chance_both=covered.chance_covered(up_mw, down_mw),
        up_energy_mwh=need(covered.upward_energy_mwh(up_mw)),
        down_energy_mwh=need(covered.downward_energy_mwh(down_mw)),
        largest_fall_mw=need(scenarios.largest_fall_mw()),
        largest_rise_mw=need(scenarios.largest_rise_mw()),
    )
