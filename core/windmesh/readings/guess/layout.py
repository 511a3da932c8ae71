"""Which columns hold the time, the two series, and the marks on them."""

import fnmatch
import re
from dataclasses import dataclass

from windmesh.readings import vocabulary
from windmesh.readings.errors import setting
from windmesh.readings.formats.header import Header
from windmesh.readings.guess.time_columns import Times, find_times
from windmesh.readings.numbers import is_number
from windmesh.readings.source import ROLES, Source, is_none
from windmesh.readings.vocabulary import words

# Columns that no setting names and that hold no time, each with the words of its header.
_Free = dict[int, set[str]]


@dataclass(frozen=True)
class Marks:
    """The columns that say something about the readings beside them.

    curtailed: flags or limits. states: in which a word may say that a row is curtailed.
    limits: on the output, about which no setting says anything.
    quality: which may mark a reading as bad. unit: which may give its unit.
    """

    curtailed: int | None
    states: list[int]
    limits: list[int]
    quality: list[int]
    unit: list[int]

    def columns(self) -> set[int]:
        flags = [] if self.curtailed is None else [self.curtailed]
        return {*flags, *self.states, *self.limits, *self.quality, *self.unit}


@dataclass(frozen=True)
class Layout:
    """What each column is for. Columns are counted from 0.

    series: the columns of each role that it has. summed: the roles with one for each turbine.
    turbine: the columns that say which turbine a row is of.
    member: the one of those that numbers the members of an ensemble.
    where: the texts, case-folded, of which a row must have one in each of these columns.
    """

    times: Times
    series: dict[str, list[int]]
    summed: tuple[str, ...]
    turbine: list[int]
    member: int | None
    where: dict[int, set[str]]
    marks: Marks

    def readings(self) -> list[int]:
        return [column for columns in self.series.values() for column in columns]

    def columns(self) -> list[int]:
        lists = [column for column, wanted in self.where.items() if len(wanted) > 1]
        used = {*self.readings(), *self.turbine, *lists}
        return sorted(used | self.times.columns() | self.marks.columns())


def find_layout(header: Header, source: Source) -> Layout:
    """The columns that the source names, and for the rest, the only one whose header fits."""
    times = find_times(header, source)
    where = _filters(header, source)
    turbine, summed = _summed(header, source, times.columns())
    named = _named(header, source)
    taken = {*times.columns(), *where, *turbine}.union(*named.values(), *summed.values())
    free = {i: set(words(name)) for i, name in enumerate(header.names) if i not in taken}
    series = _series(header, source, named | summed, free)
    member = None
    if "forecast" in series and "forecast" not in summed:
        member = next((i for i in (*turbine, *free) if _numbers_members(header, i)), None)
    if member is not None and member not in turbine:
        turbine.append(member)
    summed_roles = tuple(role for role in series if role in summed)
    return Layout(times, series, summed_roles, turbine, member, where, _marks(header, source, free))


def sums_files(header: Header, source: Source) -> bool:
    """Whether each file is one turbine."""
    return source.sums_files and not header.has("file")


def _filters(header: Header, source: Source) -> dict[int, set[str]]:
    where: dict[int, set[str]] = {}
    for name, values in source.filters().items():
        wanted = where.setdefault(header.find(name, "where"), set())
        wanted.update(value.strip().casefold() for value in values)
    return where


def _named(header: Header, source: Source) -> dict[str, list[int]]:
    given = {"actual": source.actual, "forecast": source.forecast, "curtailed": source.curtailed}
    named = {r: [header.find(name, r)] for r, name in given.items() if name and not is_none(name)}
    if "actual" in named and named["actual"] == named.get("forecast"):
        cause = "`actual` and `forecast` name the same column"
        raise header.error(cause, "Correct one.", named["actual"])
    return named


def _series(
    header: Header, source: Source, named: dict[str, list[int]], free: _Free
) -> dict[str, list[int]]:
    roles = ["forecast"] if source.has_no_actual else ROLES
    candidates = _power_candidates(header, source, free)
    series = {}
    for role in roles:
        if role in named:
            series[role] = named[role]
        elif getattr(source, role) is None and candidates[role]:
            series[role] = [_only(header, role, candidates[role])]
    if not series:
        raise header.error(
            f"no column is recognised as {' or '.join(roles)} power among the columns",
            f"Set {' or '.join(map(setting, roles))} to a column's name or number. If "
            f'each turbine has a column, name them in {setting("sum_over")}, as in "T*".',
        )
    return series


def _only(header: Header, role: str, found: list[int]) -> int:
    if len(found) > 1:
        remedy = f'Set {setting(role)} to one of them, or to "none".'
        if role in ROLES:
            remedy += f" If each is a turbine, name them all in {setting('sum_over')}."
        raise header.error(f"more than one column could be `{role}`", remedy, found)
    return found[0]


def _power_candidates(header: Header, source: Source, free: _Free) -> dict[str, list[int]]:
    """For each role, the columns whose headers fit it best."""
    unfit = vocabulary.NOT_WIND_POWER | vocabulary.CURTAILED
    plausible = [i for i in free if not free[i] & unfit and _may_be_power(header, i)]
    forecasts = [i for i in plausible if free[i] & vocabulary.FORECAST]
    actuals = [i for i in plausible if i not in forecasts and free[i] & vocabulary.ACTUAL]
    plain = [i for i in plausible if i not in forecasts + actuals]
    if source.has_no_actual:  # then a plain "MW" will do
        forecasts = forecasts or plain
    actuals = actuals or [i for i in plain if free[i] & vocabulary.POWER]
    return {
        role: [i for i in found if "wind" in free[i]] or found
        for role, found in (("actual", actuals), ("forecast", forecasts))
    }


def _may_be_power(header: Header, column: int) -> bool:
    is_other = vocabulary.is_band(header.names[column]) or _numbers_members(header, column)
    return not is_other and _is_numeric(header, column)


def _is_numeric(header: Header, column: int) -> bool:
    cells = header.cells(column)
    return not cells or any(map(is_number, cells)) or bool(vocabulary.unit_in(header.names[column]))


def _numbers_members(header: Header, column: int) -> bool:
    name = header.names[column]
    # With a number or a unit in its header, it is one member's forecast.
    if not vocabulary.is_member(name) or re.search(r"\d", name) or vocabulary.unit_in(name):
        return False
    cells = header.cells(column)
    return bool(cells) and not any(re.search(r"\d[.,]\d*[1-9]", cell) for cell in cells)


def _unit_columns(header: Header, free: _Free) -> list[int]:
    """A lone W may also be a wind's direction, so it needs a header that says "unit"."""

    def holds_units(column: int) -> bool:
        cells = {cell for cell in header.cells(column) if not is_number(cell)}
        return any(vocabulary.is_unit(cell) for cell in cells - {"W", "w"})

    return [i for i in free if free[i] & vocabulary.UNIT or holds_units(i)]


def _marks(header: Header, source: Source, free: _Free) -> Marks:
    curtailed, states, limits = None, [], []
    if source.curtailed is None:
        named_so = [i for i in free if free[i] & vocabulary.CURTAILED]
        flags = [i for i in named_so if not free[i] & vocabulary.LIMIT]
        if flags or len(named_so) == 1:
            curtailed = _only(header, "curtailed", flags or named_so)
        else:
            limits = [i for i in free if _is_limit(header.names[i])]
        states = [i for i in free if free[i] & vocabulary.STATUS]
    elif not is_none(source.curtailed):
        curtailed = header.find(source.curtailed, "curtailed")
    judging = vocabulary.QUALITY | vocabulary.STATUS
    quality = [i for i in free if source.screening and free[i] & judging]
    return Marks(curtailed, states, limits, quality, _unit_columns(header, free))


def _is_limit(name: str) -> bool:
    said = set(words(name.replace("et point", "etpoint")))
    if not said & vocabulary.LIMIT or said & ({"reactive"} | vocabulary.FORECAST):
        return False
    of_power = said & (vocabulary.POWER | vocabulary.CURTAILED)
    is_bare = said <= vocabulary.LIMIT | {"grid", "export", "tso", "dso"}
    return bool(is_bare or of_power or vocabulary.unit_in(name) or "%" in name)


def _summed(
    header: Header, source: Source, times: set[int]
) -> tuple[list[int], dict[str, list[int]]]:
    """`sum_over` names the columns that tell the turbines apart, or by role, the column of each."""
    if sums_files(header, source):
        return [], {}
    names = [
        name
        for wanted in source.sum_over
        for name in ([wanted] if header.has(wanted) else re.split("[+,]", wanted))
    ]
    patterns = [name for name in names if re.search(r"[*?]", name) and not header.has(name)]
    columns = [header.find(name, "sum_over") for name in names if name not in patterns]
    columns += [column for pattern in patterns for column in _matching(header, pattern, times)]
    columns = list(dict.fromkeys(columns))
    if (len(columns) > 1 or patterns) and all(_is_numeric(header, i) for i in columns):
        return [], _by_role(header, source, columns)
    if patterns:
        remedy = f"Narrow {setting('sum_over')} to the turbines' power."
        raise header.error("`sum_over` matches columns of text", remedy, columns)
    if any({"quantile", "percentile"}.intersection(words(header.names[i])) for i in columns):
        remedy = f"Leave {setting('sum_over')} out, and pick the median with {setting('where')}."
        raise header.error("quantiles can't be added up", remedy, columns)
    return columns, {}


def _by_role(header: Header, source: Source, columns: list[int]) -> dict[str, list[int]]:
    forecasts = [i for i in columns if vocabulary.FORECAST.intersection(words(header.names[i]))]
    if source.has_no_actual:
        forecasts = forecasts or columns
    found = {"actual": [i for i in columns if i not in forecasts], "forecast": forecasts}
    for role, own in found.items():
        if own and not is_none(getattr(source, role) or ""):
            remedy = f"Leave {setting(role)} out: its columns are those of {setting('sum_over')}."
            raise header.error(f"both `{role}` and `sum_over` name columns", remedy, own)
    return {role: own for role, own in found.items() if own and getattr(source, role) is None}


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
