"""The unit of each column of power: from its header, a column of units, a title, or `unit`."""

import re
import unicodedata

import numpy as np

from windmesh.readings import vocabulary
from windmesh.readings.errors import ReadingsError, listed, setting
from windmesh.readings.findings import Findings
from windmesh.readings.guess.extract import Extract, PowerCells
from windmesh.readings.guess.points import Points
from windmesh.readings.numbers import TOLERATED_SHARE, plain_numbers
from windmesh.readings.source import Source

_OTHER_SCRIPTS = {"千瓦时": "kWh", "兆瓦时": "MWh", "千瓦": "kW", "兆瓦": "MW"}
_OTHER_SCRIPTS |= {"кВт[·*. ]?ч": "kWh", "МВт[·*. ]?ч": "MWh", "кВт": "kW", "МВт": "MW"}
_UNIT = r"(?<![a-z])[kmg]?wh?(?![a-z])"
_FACTORS = {
    r"万": 1e4,
    r"\b(thousands?|tsd|tausend|milliers|miles de)\b|(?<![\d,.'’])['’]?000s?\b|тыс|千": 1e3,
    r"\b(millions?|mio)\b": 1e6,
    r"(?<![a-z])[x×*] ?1[,.' ]?000(?!\d)": 1e3,
}
_EXPONENT = re.compile(r"10(?:\^|\*\*)(-?\d)|\b1e([-+]?\d)")
_RAISED = str.maketrans({"³": "^3", "⁴": "^4", "⁶": "^6"})
_BEFORE = re.compile(r"(?:^|[(\[,]|\bin) ?(1(?:[,' ]?0)+|0[.,]0*1) ?[kmg]?wh?(?![a-z])")
# Outside brackets, a smaller number may be a turbine's.
_THOUSANDS = re.compile(r"(?<![\d.,])(10?[,' ]?000) ?[kmg]?wh?(?![a-z])")
_OPERATION = re.compile(
    rf"{_UNIT}\W{{0,2}}[x×*/] ?[\d.]+(?! ?(?:min|h|\d))|\b[x×] ?[\d.]+ ?[kmg]?w"
)
# Written before a unit in place of a factor that is in doubt.
_SOME_FACTOR = "?"
_WHICH_UNIT = (
    f'Set {setting("unit")} to "kW" or "MW", to "kWh" or "MWh" for energy in each interval, or to '
    '"pu" for shares of capacity. Or put it in the header.'
)


def guess_units(
    extract: Extract, source: Source, points: Points, findings: Findings
) -> dict[int, str]:
    """By column, the unit of the cells that state none. Empty where the others differ in theirs."""
    units, unknown = {}, []
    for column, cells in extract.power.items():
        stated = unit_of(extract.header.names[column]) or unit_of(cells.label)
        if not stated and not cells.units:
            stated = _in_titles(extract.header.titles)
        if source.unit:
            _check_agrees(source.unit, stated, cells)
        elif stated and stated.startswith(_SOME_FACTOR):
            plain = stated.split()[1]
            points.ask(
                f"the header of `{cells.role}` has a number, which may or may not be a factor",
                f'Set {setting("unit")} to what 1 in that column means: "{plain}", or as in '
                f'"1000 {plain}" or "0.1 {plain}".',
            )
        unit = source.unit or stated or _of_most_cells(cells)
        if unit is None:
            unknown.append(column)
        elif cells.units and " " in unit:
            findings.warn(
                f"cells of `{cells.role}` have a unit, so the column's factor is not used for them."
            )
        units[column] = unit or ""
    if unknown:
        found = listed(map(extract.header.label, unknown))
        if all(_look_like_shares(extract.power[column]) for column in unknown):
            found += ', whose values stay within 1, as those in "pu" do'
        points.ask("nothing gives the unit of the power", _WHICH_UNIT, found=found)
    return units


def _check_agrees(given: str, stated: str | None, cells: PowerCells) -> None:
    """The setting may add a factor, or settle one that is in doubt."""
    if stated is None or stated.removeprefix(f"{_SOME_FACTOR} ") in (given, given.split()[-1]):
        return
    raise ReadingsError(
        f"the file gives `{cells.role}` in {stated.removeprefix(f'{_SOME_FACTOR} ')}, and `unit` "
        f"says {given}",
        f"Leave {setting('unit')} out, or correct the file. If it is meant for the other series, "
        "give each a [[data]] table of its own.",
        file=cells.numbers.file,
    )


def _in_titles(titles: list[str]) -> str | None:
    """The one unit that the lines around a table give. "Capacity: 48 MW" is not about its rows."""
    found = set()
    for title in (title[:500] for title in titles):
        if vocabulary.NOT_WIND_POWER.intersection(vocabulary.words(title)):
            continue
        if unit := unit_of(re.sub(rf"(?i)\d ?{_UNIT}|{_UNIT}\W*\d", " ", title)):
            found.add(unit)
    found -= {"W", *vocabulary.SHARES}
    return found.pop() if len(found) == 1 else None


def _of_most_cells(cells: PowerCells) -> str | None:
    if not cells.units or sum(map(bool, cells.units)) <= TOLERATED_SHARE * len(cells.units):
        return None
    used = {vocabulary.unit_in(unit.lower()) or "" for unit in set(cells.units) - {""}}
    return used.pop() if len(used) == 1 else ""


def _look_like_shares(cells: PowerCells) -> bool:
    values = plain_numbers(cells.numbers)
    return bool(0 < np.abs(values[np.isfinite(values)]).max(initial=0) <= 1.2)


def unit_of(header: str) -> str | None:
    """The unit that a header states, with any factor: "kW", "1000 kWh", "%" or "pu"."""
    header = unicodedata.normalize("NFKC", header.translate(_RAISED)).replace("_", " ")
    if not header.isascii():
        for spelling, name in _OTHER_SCRIPTS.items():
            header = re.sub(spelling, f" {name} ", header)
    unit = vocabulary.unit_in(re.sub(r"[^\0-\u024f]+", " ", header))
    text = re.sub(r"(?<![a-z])([kmg]) (wh?)(?![a-z])", r"\1\2", header.lower())
    if unit and not re.search(r"(%|per ?cent) of\b", text):
        return f"{_factor(text, unit)} {unit}".strip()
    if re.search(r"(?<![\d ])%|(?<!\d) %|^%|per ?cent\b|(?<![a-z])pct\b", text):
        return "%"
    return "pu" if re.search(r"(?<![a-z])(p\.? ?u|per unit)(?![a-z])", text) else None


def _factor(text: str, unit: str) -> str:
    if power := _EXPONENT.search(text):
        return f"{10 ** int(power[1] or power[2]):g}"
    if stated := [factor for mark, factor in _FACTORS.items() if re.search(mark, text)]:
        return f"{stated[0]:g}"
    if _OPERATION.search(text):  # it could multiply the numbers or the unit
        return _SOME_FACTOR
    if not (number := _BEFORE.search(text) or _THOUSANDS.search(text)):
        return ""
    digits = number[1].replace(",", ".") if number[1][0] == "0" else re.sub(r"\D", "", number[1])
    if 0 < float(digits) < 1 or (unit.endswith("h") and float(digits) <= 1e9):
        return f"{float(digits):g}"
    return _SOME_FACTOR  # "100 MW" may be the farm's rating
