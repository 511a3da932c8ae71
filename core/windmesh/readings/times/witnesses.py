"""Time columns checked against each other: UTC and local, start and end, issue and valid."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY, HOUR
from windmesh.readings.errors import ReadingsError, UnsettledError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.source import Source, is_file_name, is_none
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.header import Header
from windmesh.readings.times.clock import Clock, read_clock
from windmesh.readings.times.columns import TimeColumns, Times
from windmesh.readings.times.intervals import METER_STEPS, Intervals, find_intervals, spacing
from windmesh.readings.times.issue import IN_NAME, IN_TITLE, time_in_name, time_in_titles
from windmesh.readings.times.stamps import ABSENT
from windmesh.readings.times.statements import Statement, in_headers, in_titles, zone_in

_FURTHEST_ZONE = 15 * HOUR
_LONGEST_FORECAST = 20 * DAY
_AGREEING_SHARE = 0.9
_MIDNIGHT = "the issue times have no time of day, so midnight was taken."


@dataclass(frozen=True, eq=False)
class Telling:
    """The time of every row, as one set of columns tells it."""

    columns: TimeColumns
    names: list[str]
    clock: Clock

    @property
    def said(self) -> Statement:
        return in_headers(self.names)

    @property
    def stamp(self) -> str | None:
        """A range or a numbered period is held by its start."""
        return "start" if (self.clock.length != ABSENT).any() else self.said.stamp

    @property
    def states_zone(self) -> bool:
        in_cells = (self.clock.offset[self.clock.read] != ABSENT).all()
        return bool(in_cells or self.said.zone or any(zone_in(z)[0] for z in self.clock.labels))


class Timing:
    """A table's times. `main` is the telling that is used, and the others check it."""

    def __init__(
        self,
        body: dict[int, Column],
        header: Header,
        times: Times,
        source: Source,
        findings: Findings,
        day_zero: int = 0,
        *,
        roles: Sequence[str] = (),
    ) -> None:
        """roles: the series in the table. If there is only one, the table may be one run."""
        self._body, self._header, self._findings = body, header, findings
        self._source, self._day_zero = source, day_zero
        self._titles = in_titles(
            header.titles, (header.names[i] for i in body.keys() - times.columns())
        )
        self.main = self._read_main(times)
        self.issue = self._read_aside(times.issued, strict=self._needs_issue)
        self._span = [told for told in map(self._read_aside, times.span) if told]
        self._others: list[Telling] = []
        for other in filter(None, map(self._read_aside, times.others)):
            self._place(other)
        self.issue_name = header.labels(self.issue.columns) if self.issue else None
        if self.issue is None and not times.issued and (len(roles) == 1 or self._needs_issue):
            self.issue = self._issue_of_table("forecast" in roles or self._needs_issue)
        self._recognise_utc()
        anchored = [other for other in self._others if other.states_zone and self._is_twin(other)]
        if anchored and not self.main.states_zone and not source.force_timezone:
            named, self.main = self.main, anchored[0]
            self._others = [named, *(other for other in self._others if other is not self.main)]

    @property
    def _needs_issue(self) -> bool:
        return self._source.lead is not None or not is_none(self._source.issued or "")

    def intervals(self, series: Integers | None) -> Intervals:
        """For the rows of `main` that are read. `series` numbers the units that they belong to."""
        source, findings = self._source, self._findings
        clock = self.main.clock.rows(self.main.clock.read)
        clock.series = self._series(series)
        if self._others and self.main.stamp:  # the setting may be meant for another of the columns
            source = replace(source, stamp=None)
        if not source.stamp and not self.main.stamp:
            source = replace(source, stamp=self._stamp_by_others() or self._stamp_by_span())
        has_local = any(not other.states_zone for other in self._others)
        if has_local and self.main.said.zone and not source.force_timezone:
            source = replace(source, timezone=None)  # it describes the local column
        found = find_intervals(clock, self.main.names, source, findings, self._titles)
        for other in self._others:
            found = self._checked(found, other)
        if len(self._span) == 2 and found.stamp == "end":
            # The export's end cuts its last interval short.
            is_last = clock.wall == self._span[1].clock.wall[self.main.clock.read]
            excess = is_last * ((found.start[0] - found.start) % found.length)
            found = replace(found, start=found.start + excess, length=found.length - excess)
        return found

    def issued(self) -> Integers | None:
        """When each of those rows was issued, in UTC, or ABSENT."""
        if self.issue is None:
            return None
        rows, source = self.main.clock.read, self._source
        clock = self.issue.clock.rows(rows)
        said = self.issue.said
        has_own_zone = self.issue.states_zone or said.local or said.hint
        if not has_own_zone and not source.timezone and not self._titles.zone:
            source = replace(source, timezone=self.main.said.zone)
            clock.offset = self.main.clock.offset[rows]
            if not self.issue.columns:  # one moment, though the rows' offset may change
                clock.offset[:] = clock.offset[0]
        try:
            utc = self._moments(replace(self.issue, clock=clock), source)
        except ReadingsError:
            if not self._needs_issue:
                return None
            raise
        if self._needs_issue and "date" in self.issue.columns and not clock.seconds.any():
            self._findings.warn(_MIDNIGHT)
        return np.where(clock.read, utc, ABSENT)

    def is_all_ahead(self) -> bool:
        """Whether the rows were issued before their times. A run may include the hour under way."""
        if (
            self.issue is None
            or not self.main.clock.read.any()
            or (issued := self.issued()) is None
        ):
            return False
        ahead = (self._moments(self.main, self._source)[self.main.clock.read] - issued)[
            issued != ABSENT
        ]
        return bool(len(ahead) and ahead.min() >= -HOUR and np.median(ahead) > 0)

    def _read(self, columns: TimeColumns, source: Source, findings: Findings) -> Telling:
        names = {kind: self._header.names[i] for kind, i in columns.items()}
        cells = {kind: self._body[i] for kind, i in columns.items()}
        clock = read_clock(cells, names, source, findings, self._day_zero)
        told = [name for kind, name in names.items() if kind not in ("zone", "horizon")]
        return Telling(columns, told, clock)

    def _read_main(self, times: Times) -> Telling:
        try:
            return self._read(times.main, self._source, self._findings)
        except UnsettledError:
            if not (order := self._order_by_others(times)):
                raise
        self._source = replace(self._source, date_order=self._findings.settle("date_order", order))
        return self._read(times.main, self._source, self._findings)

    def _order_by_others(self, times: Times) -> str | None:
        """Read in the wrong order, the dates of two columns lie months apart."""
        fitting = []
        for order in ("dmy", "mdy") if times.others or times.issued else ():
            source, aside = replace(self._source, date_order=order), Findings("")
            with suppress(ReadingsError):
                main = self._read(times.main, source, aside).clock
                other = self._read(
                    (*times.others, times.issued)[0],
                    source,
                    aside,
                ).clock
                apart = np.abs(_apart(main, other))
                reach = DAY if times.others else _LONGEST_FORECAST
                fitting += [order] * bool(len(apart) and apart.max() <= reach)
        return fitting[0] if len(fitting) == 1 else None

    def _read_aside(self, columns: TimeColumns, *, strict: bool = False) -> Telling | None:
        """A column that isn't needed is no reason to refuse a file."""
        if not columns:
            return None
        order = (self._findings.assumed | self._findings.settled).get("date_order")
        source = replace(self._source, stamp=None, date_order=self._source.date_order or order)
        if "period" in columns and not source.interval_minutes:
            clock = self.main.clock
            step = int(spacing(clock.wall[clock.read]).max(initial=0))
            source = replace(source, interval_minutes=step / 60 if 0 < step <= HOUR else None)
        if columns.keys() == {"date"}:
            columns = {"datetime": columns["date"]}
        try:
            return self._read(columns, source, Findings(self._findings.file))
        except ReadingsError:
            if strict:
                raise
            return None

    def _issue_of_table(self, by_name: bool) -> Telling | None:
        """A file that holds one run says when it was issued above the table, or in its name."""
        source, file = self._source, self._findings.file
        if source.issued is not None and not is_file_name(source.issued):
            return None
        label, cell = ("", "") if source.issued else time_in_titles(self._header.titles)
        self.issue_name = IN_TITLE if cell else IN_NAME
        cell = cell or time_in_name(file) * by_name
        if not cell or (":" not in cell and self.issue_name == IN_NAME and not self._needs_issue):
            return None
        order = (self._findings.assumed | self._findings.settled).get("date_order")
        source = replace(source, date_order=source.date_order or order)
        column = Column(file, cell, np.ones(1, np.int64))
        try:
            clock = read_clock({"datetime": column}, {}, source, Findings(file))
        except ReadingsError:
            if self._needs_issue:
                raise
            return None
        if ":" not in cell and self.issue_name == IN_NAME:
            self._findings.warn(_MIDNIGHT)
        return Telling({}, [label], clock.rows(np.zeros(len(self.main.clock.read), np.int64)))

    def _place(self, other: Telling) -> None:
        """A column that keeps step with the time checks it. One that stays behind is the issue."""
        apart = _apart(self.main.clock, other.clock)
        if not len(apart):
            return
        if "clock" in other.columns and other.columns.get("date") == self.main.columns.get("date"):
            # Two clocks share a date, which is right only for the one that turns it at midnight.
            both = self.main.clock.read & other.clock.read
            days = np.round(apart / DAY).astype(np.int64)
            if _leaps(self.main.clock) > _leaps(other.clock):
                self.main.clock.day[both] += days
            else:
                other.clock.day[both] -= days
            apart = _apart(self.main.clock, other.clock)
        usual = int(np.median(apart))
        own, its = (len(np.unique(t.clock.wall[t.clock.read])) for t in (self.main, other))
        in_step = np.mean(np.abs(apart - usual) <= HOUR) >= _AGREEING_SHARE
        if in_step and abs(usual) <= _FURTHEST_ZONE and its >= own * _AGREEING_SHARE - 1:
            self._others.append(other)
        elif other.clock.counted:
            return
        elif its < own and usual < 0:
            if self.issue is None and self._source.issued is None:
                self.issue = other
        elif its > own and usual > 0 and not self._source.time:
            raise self._header.error(
                "the time column seems to say when a forecast was made, and not what it is for",
                f"Set {setting('time')} to the column of the periods, and {setting('issued')} to "
                "the other.",
                sorted({*self.main.columns.values(), *other.columns.values()}),
            )

    def _recognise_utc(self) -> None:
        """Markets number periods from local midnight, and put UTC beside them with no label."""
        main, source = self.main, self._source
        if main.states_zone or main.clock.counted or main.said.local or self._titles.zone:
            return
        numbered = [other for other in self._others if other.clock.counted]
        if not numbered or not source.timezone or source.force_timezone:
            return
        other = numbered[0].clock
        both = main.clock.read & other.read
        starts = self._moments(numbered[0], source)[both]
        ends = {"start": [0], "end": [1], None: [0, 1]}[main.stamp]
        as_utc, as_local = (
            max(np.mean(main.clock.wall[both] == its + end * other.length[both]) for end in ends)
            for its in (starts, other.wall[both])
        )
        if as_utc > max(as_local, 0.99):
            main.clock.offset[:] = 0
            if np.ptp(other.wall[both] - starts) == 0:  # or the market's day starts at that hour
                self._findings.warn(
                    "the time column agrees with the date and period only if it is in UTC, so it "
                    f"was read so. If it is local time, set {setting('force_timezone')}."
                )

    def _stamp_by_span(self) -> str | None:
        """Of the times in an export, only a start can be its start, and only an end its end."""
        if len(self._span) < 2:
            return None
        first, last = ((_apart(self.main.clock, edge.clock) == 0).any() for edge in self._span)
        if first != last:
            return self._findings.settle("stamp", "start" if first else "end")
        remark = "the export's start and stop don't show which end of an interval its times mark"
        return self._findings.assume("stamp", "start", f"{remark}, so they were taken as starts")

    def _is_twin(self, other: Telling) -> bool:
        """Zones and steps differ by whole five minutes, unlike the time when a row was logged."""
        return int(np.median(_apart(self.main.clock, other.clock))) % 300 == 0

    def _series(self, units: Integers | None) -> Integers | None:
        """Each run of each unit passes through the repeated hour on its own."""
        if self.issue is None:
            return units
        rows = self.main.clock.read
        runs = np.unique(self.issue.clock.wall[rows], return_inverse=True)[1]
        wall = self.main.clock.wall[rows]
        per_unit = len(wall) / (1 if units is None else len(np.unique(units)))
        if len(np.unique(wall)) > per_unit * _AGREEING_SHARE:  # one row for each time
            return units
        return (
            runs if units is None else np.unique(units, return_inverse=True)[1] * len(runs) + runs
        )

    def _moments(self, telling: Telling, source: Source) -> Integers:
        """The instants that the cells show, whichever end of an interval they are."""
        source = replace(source, stamp="start", interval_minutes=60)
        clock = telling.clock.rows(np.ones(len(telling.clock.read), bool))
        clock.day = np.where(clock.read, clock.day, 0)
        clock.offset[~clock.read] = 0
        return find_intervals(
            clock, telling.names, source, Findings(self._findings.file), self._titles
        ).start

    def _lag(self, other: Telling) -> tuple[Integers, bool]:
        """How far the other column is ahead of the main one, and whether both zones are known."""
        both = self.main.clock.read & other.clock.read
        if not self.main.states_zone and not other.states_zone:
            return _apart(self.main.clock, other.clock), self.main.said.local == other.said.local
        with suppress(ReadingsError):
            own, its = (self._moments(telling, self._source) for telling in (self.main, other))
            return (its - own)[both], True
        return _apart(self.main.clock, other.clock), False

    def _stamp_by_others(self) -> str | None:
        """A column that shows the same moment as an end is an end, and so on."""
        clock = self.main.clock
        step = int(np.median(spacing(clock.wall[clock.read])))
        for other in self._others:
            if not other.stamp or not step:
                continue
            lags, known = self._lag(other)
            lag = int(np.median(lags))
            opposite, reach = ("start", step) if other.stamp == "end" else ("end", -step)
            if known and lag in (0, reach):
                stamp = opposite if lag else other.stamp
                # A wrong zone could put the columns an hour apart just as well.
                if lag % HOUR or not lag or self.main.states_zone == other.states_zone:
                    return self._findings.settle("stamp", stamp)
            else:
                # A third column may show the main one's moments on the other's clock.
                twins = [t for t in self._others if not t.stamp and not t.states_zone]
                lags_of_twins = [np.median(_apart(twin.clock, other.clock)) for twin in twins]
                differs = reach in lags_of_twins or (step < HOUR and (lag - reach) % HOUR == 0)
                stamp = opposite if differs else other.stamp
            if known or stamp == "end":
                remark = f"going by another time column, the times were taken as {stamp}s"
                return self._findings.assume("stamp", stamp, remark)
        return None

    def _checked(self, found: Intervals, other: Telling) -> Intervals:
        lags, known = self._lag(other)
        if not known or other.clock.counted:  # a market's day need not start at midnight
            return found
        both = other.clock.read[self.main.clock.read]
        length, stamp = found.length[both], other.stamp
        if stamp and stamp != found.stamp and self.main.states_zone == other.states_zone:
            # A start and an end give the length, which the rows' spacing only suggests.
            spans = lags if stamp == "end" else -lags
            spans = spans + (spans % 300 == 240) * 60 + (spans % 60 == 59)  # as in 00:00 to 00:59
            usual = int(np.median(spans))
            if 0 < usual <= DAY and not self._source.interval_minutes:
                lengths = found.length.copy()
                steady = np.mean(spans == usual) >= _AGREEING_SHARE
                odd = (spans <= 0) | (steady & ~np.isin(spans, METER_STEPS))
                lengths[both] = np.where(odd, usual, spans)
                self._findings.withdraw("interval_minutes")
                start = found.start + (found.length - lengths) * (found.stamp == "end")
                return replace(found, start=start, length=lengths)
        ahead = length * (1 if found.stamp == "start" else -1)
        agrees = (lags == 0) * (stamp in (None, found.stamp)) | (lags == ahead) * (
            stamp != found.stamp
        )
        # The hour that comes twice may be placed wrongly in a local column.
        if (~agrees).sum() > 2 * HOUR // length.min() or agrees.mean() < 0.5:
            self._findings.warn(
                "two time columns don't show the same times"
                + ", so the one that states its zone was used" * self.main.states_zone
                + f". Check {setting('timezone')} and {setting('time')}."
            )
        return found


def _leaps(clock: Clock) -> int:
    return int((np.abs(np.diff(clock.wall[clock.read])) > DAY // 2).sum())


def _apart(main: Clock, other: Clock) -> Integers:
    """By the clocks' faces, in the rows that both could read."""
    return (other.wall - main.wall)[main.read & other.read]
