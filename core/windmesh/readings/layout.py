"""Decides which columns hold the time, the two series and the flag for curtailment."""

import fnmatch
import re
from dataclasses import dataclass, field

from windmesh.readings import vocabulary
from windmesh.readings.errors import setting
from windmesh.readings.source import Source, is_none
from windmesh.readings.tables.header import Header
from windmesh.readings.tables.numbers import is_number
from windmesh.readings.times.columns import TimeColumns, Times, find_times
from windmesh.readings.vocabulary import words

ROLES = ("actual", "forecast")


@dataclass(frozen=True)
class Layout:
    """Column numbers, counted from 0.

    time: the main one of `times`.
    power: by role, for those of ROLES that have one column.
    status: the columns in which a word may say that a row is curtailed.
    where: the texts, case-folded, of which a row must have one in each of these columns.
    unit_names: the columns that say which turbine a row is of.
    unit_power: by role, for those that have a column for each turbine.
    member: the one of `unit_names` that numbers the members of an ensemble.
    quality: the columns that may mark a reading as bad.
    setpoints: limits on the output, which were not taken as `curtailed`.
    """

    time: TimeColumns
    power: dict[str, int]
    curtailed: int | None
    status: list[int]
    where: dict[int, set[str]]
    times: Times = field(default_factory=lambda: Times({}))
    unit_names: list[int] = field(default_factory=list)
    unit_power: dict[str, list[int]] = field(default_factory=dict)
    member: int | None = None
    quality: list[int] = field(default_factory=list)
    setpoints: list[int] = field(default_factory=list)

    def series(self) -> dict[str, list[int]]:
        """The columns of each role."""
        found = {role: [column] for role, column in self.power.items()} | self.unit_power
        return {role: found[role] for role in ROLES if role in found}

    def readings(self) -> list[int]:
        return [column for columns in self.series().values() for column in columns]

    def columns(self) -> list[int]:
        flag = [] if self.curtailed is None else [self.curtailed]
        times = {*self.time.values(), *self.times.columns()}
        marks = {*flag, *self.status, *self.quality, *self.setpoints}
        lists = [i for i, wanted in self.where.items() if len(wanted) > 1]
        return sorted({*times, *self.readings(), *marks, *self.unit_names, *lists})


def find_layout(header: Header, source: Source, *, forecast_only: bool = False) -> Layout:
    times = find_times(header, source)
    where: dict[int, set[str]] = {}
    for name, values in source.filters().items():
        wanted = where.setdefault(header.find(name, "where"), set())
        wanted.update(value.strip().casefold() for value in values)
    unit_names, unit_power = _summed(header, source, times.columns(), forecast_only)
    given = {"actual": source.actual, "forecast": source.forecast, "curtailed": source.curtailed}
    named = {
        role: header.find(name, role) for role, name in given.items() if name and not is_none(name)
    }
    if "actual" in named and named["actual"] == named.get("forecast"):
        raise header.error(
            "`actual` and `forecast` name the same column", "Correct one.", [named["actual"]]
        )
    taken = {*times.columns(), *where, *named.values(), *unit_names}.union(*unit_power.values())
    if forecast_only:
        unit_power.pop("actual", None)
    free = {i: set(words(name)) for i, name in enumerate(header.names) if i not in taken}
    flags = [i for i, name in free.items() if name & vocabulary.CURTAILED]
    numeric = {i: name for i, name in free.items() if i not in flags and _is_numeric(header, i)}
    numeric = {
        i: name
        for i, name in numeric.items()
        if not vocabulary.is_band(header.names[i]) and not _numbers_members(header, i)
    }
    if forecast_only:
        named = {role: column for role, column in named.items() if role == "forecast"}
    for role in ("forecast",) if forecast_only else given:
        if given[role] is None and role not in unit_power:
            if role == "curtailed":
                found = [i for i in flags if not free[i] & vocabulary.LIMIT]
                found = found or flags * (len(flags) == 1)
            else:
                found = _power_candidates(numeric, role, forecast_only)
            if len(found) > 1:
                remedy = f'Set {setting(role)} to one of them, or to "none".'
                if role in ROLES:
                    remedy += f" If each is a turbine, name them all in {setting('sum_over')}."
                raise header.error(f"more than one column could be `{role}`", remedy, found)
            named |= dict.fromkeys([role] * len(found), *found)
    power = {role: named[role] for role in ROLES if role in named}
    if not power and not unit_power:
        roles = ROLES[forecast_only:]
        raise header.error(
            f"no column is recognised as {' or '.join(roles)} power among the columns",
            f"Set {' or '.join(map(setting, roles))} to a column's name or number. If "
            f'each turbine has a column, name them in {setting("sum_over")}, as in "T*".',
        )
    unset = source.curtailed is None and not forecast_only
    status = [i for i, name in free.items() if unset and name & vocabulary.STATUS]
    curtailed = named.get("curtailed")
    members = [i for i in (*unit_names, *free) if _numbers_members(header, i)]
    member = members[0] if members and "forecast" in power else None
    if member is not None and member not in unit_names:
        unit_names.append(member)
    for i in unit_names:
        if {"quantile", "percentile"}.intersection(words(header.names[i])):
            remedy = (
                f"Leave {setting('sum_over')} out, and pick the median with {setting('where')}."
            )
            raise header.error("quantiles can't be added up", remedy, [i])
    quality = [i for i in free if free[i] & (vocabulary.QUALITY | vocabulary.STATUS)]
    setpoints = [i for i in free if unset and curtailed is None and _is_setpoint(header, i)]
    return Layout(
        times.main,
        power,
        curtailed,
        status,
        where,
        times,
        unit_names,
        unit_power,
        member,
        quality * source.screening,
        setpoints,
    )


def _numbers_members(header: Header, column: int) -> bool:
    name, cells = header.names[column], header.cells(column)
    is_label = not any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in cells)
    # With a number or a unit in its header, it is one member's forecast.
    is_one = re.search(r"\d", name) or vocabulary.unit_in(name)
    return vocabulary.is_member(name) and bool(cells) and is_label and not is_one


def _is_setpoint(header: Header, column: int) -> bool:
    name = header.names[column]
    said = set(words(name.replace("et point", "etpoint")))
    of_power = vocabulary.unit_in(name) or said & (vocabulary.POWER | vocabulary.CURTAILED)
    other = said & ({"reactive"} | vocabulary.FORECAST)
    return bool(said & vocabulary.LIMIT and (of_power or "%" in name) and not other)


def sums_files(header: Header, source: Source) -> bool:
    """Whether each file is one turbine."""
    return [name.lower() for name in source.sum_over] == ["file"] and not header.has("file")


def _summed(
    header: Header, source: Source, times: set[int], forecast_only: bool
) -> tuple[list[int], dict[str, list[int]]]:
    """`sum_over` names the column that tells the turbines apart, or the column of each."""
    if sums_files(header, source):
        return [], {}
    columns: list[int] = []
    is_pattern = False
    for wanted in source.sum_over:
        for name in [wanted] if header.has(wanted) else re.split("[+,]", wanted):
            if header.has(name) or not re.search(r"[*?]", name):
                columns.append(header.find(name, "sum_over"))
            else:
                columns, is_pattern = columns + _matching(header, name, times), True
    columns = list(dict.fromkeys(columns))
    if (len(columns) < 2 and not is_pattern) or not all(_is_numeric(header, i) for i in columns):
        if is_pattern:
            remedy = f"Narrow {setting('sum_over')} to the turbines' power."
            raise header.error("`sum_over` matches columns of text", remedy, columns)
        return columns, {}
    found: dict[str, list[int]] = {}
    is_forecast = is_none(source.actual or "x") or (forecast_only and source.forecast is None)
    said = {i: set(words(header.names[i])) for i in columns}
    marked = [i for i in columns if said[i] & vocabulary.FORECAST]
    for i in columns:
        role = "forecast" if i in marked or (is_forecast and not marked) else "actual"
        found.setdefault(role, []).append(i)
    for role in [*found]:
        if (name := getattr(source, role)) is not None and not is_none(name):
            remedy = f"Leave {setting(role)} out: its columns are those of {setting('sum_over')}."
            raise header.error(f"both `{role}` and `sum_over` name columns", remedy, found[role])
        if name is not None:
            del found[role]
    return [], found


def _matching(header: Header, pattern: str, times: set[int]) -> list[int]:
    """A pattern passes over the time, totals, and a turbine's other signals such as wind speed."""
    asked = set(words(pattern))
    unwanted = (vocabulary.TOTAL | vocabulary.NOT_WIND_POWER | vocabulary.CURTAILED) - asked
    literal = pattern.strip().casefold().replace("[", "[[]")
    found = [
        i
        for i, (name, own) in enumerate(zip(header.names, header.own_names, strict=False))
        if any(fnmatch.fnmatchcase(text.casefold(), literal) for text in (name, own))
        and i not in times
        and not unwanted.intersection(words(name))
    ]
    if not found:
        cause = f"{pattern!r} matches no column of power among the columns"
        raise header.error(cause, f"Correct {setting('sum_over')}.")
    return found


def _is_numeric(header: Header, column: int) -> bool:
    cells = header.cells(column)
    return not cells or any(map(is_number, cells)) or bool(vocabulary.unit_in(header.names[column]))


def _power_candidates(columns: dict[int, set[str]], role: str, forecast_only: bool) -> list[int]:
    plausible = {i: name for i, name in columns.items() if not name & vocabulary.NOT_WIND_POWER}
    forecasts = [i for i, name in plausible.items() if name & vocabulary.FORECAST]
    others = {i: name for i, name in plausible.items() if i not in forecasts}
    actuals = [i for i, name in others.items() if name & vocabulary.ACTUAL]
    if role == "actual":
        found = actuals or [i for i, name in others.items() if name & vocabulary.POWER]
    elif forecast_only:  # the caller has said what the file is, so a plain "MW" will do
        found = forecasts or [i for i in others if i not in actuals]
    else:
        found = forecasts
    return [i for i in found if "wind" in columns[i]] or found
