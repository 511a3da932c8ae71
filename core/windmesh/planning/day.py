"""Days and times on a market's clock, and the risks of a whole day, which no one period shows."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Annotated, ClassVar

from windmesh.base.arrays import Floats
from windmesh.base.errors import InputError
from windmesh.data.json_form import Share, Size, Time, says
from windmesh.planning.scenarios import Scenarios
from windmesh.readings.times.zones import find_zone

DAY_PATTERN = r"today|tomorrow|(19|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}"
LAST_MOMENT = 32_503_680_000  # the year 3000
# In a URL, a plus sign that is not escaped arrives as a space.
_LOST_PLUS = re.compile(r"(?<=\d\d:\d\d) (?=\d\d:?\d\d$)")


@dataclass(frozen=True)
class DeliveryDay:
    """A date in a market's zone, with the moments at which it starts and ends."""

    date: str
    start: Time
    end: Time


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


def parse_moment(text: str, zone: str = "") -> int:
    """Seconds since 1970, from ISO 8601. A time with no offset is in `zone`, or else in UTC."""
    try:
        written = datetime.fromisoformat(_LOST_PLUS.sub("+", text.strip().upper()))
    except ValueError:
        raise InputError(
            f"{text[:40]!r} is not a time. Write it as 2027-01-04T11:00:00Z, or as "
            '"2027-01-04 12:00" in the zone that you give.'
        ) from None
    if written.tzinfo is None:
        written = written.replace(tzinfo=market_zone(zone))
        first, second = written.utcoffset(), written.replace(fold=1).utcoffset()
        if first != second:
            raise InputError(
                f"the clocks changed at {text[:40]} in {zone}, so that time came twice or never. "
                f"Give it with its offset, such as {written.isoformat()}."
            )
    return int(written.timestamp())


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

    mean: Size
    at_confidence: Size


@dataclass(frozen=True)
class DayRisk:
    """What scenarios say of the periods from `start` to `end` together."""

    JSON_NAME: ClassVar = "Day"

    start: Time
    end: Time
    chance_up: Annotated[Share, says("That the upward reserve suffices in every period.")]
    chance_down: Annotated[Share, says("That the downward reserve does.")]
    chance_both: Annotated[Share, says("That both do.")]
    up_energy_mwh: Annotated[Need, says("What the upward reserve delivers.")]
    down_energy_mwh: Annotated[Need, says("What the downward reserve takes up.")]
    largest_fall_mw: Annotated[Need, says("Of wind's output, from one period to the next.")]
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
        """`np.quantile` gives the same with weights, and takes five times as long."""
        order = values.argsort()
        chances = scenarios.probability[order].cumsum()
        high = values[order[(chances / chances[-1]).searchsorted(confidence)]]
        return Need(float(scenarios.probability @ values), float(high))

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
