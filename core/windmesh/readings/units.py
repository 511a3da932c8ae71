"""Units with a factor, such as "1000 kWh", and shares of capacity, in headers and in `unit`."""

import re
import unicodedata
from dataclasses import replace

from windmesh.readings import vocabulary
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.track import FileReadings

# The reader learns the capacity last, so until then these are held as fractions of it.
SHARES = {"%": 100.0, "pu": 1.0}
_PER_MW = vocabulary.PER_MW | SHARES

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


def per_mw(unit: str) -> float:
    """How many make one MW or MWh, or for a share, the capacity."""
    factor, _, name = unit.rpartition(" ")
    return _PER_MW[name.removesuffix("h")] / float(factor or 1)


def in_mw(file: FileReadings, capacity_mw: float | None) -> FileReadings:
    """The file with its shares of the capacity turned into power."""
    for role in [role for role, unit in file.report.units.items() if unit in SHARES]:
        unit = file.report.units[role]
        said = f"`{role}` is {'in per cent' if unit == '%' else 'per unit'}"
        remedy = (
            f"give it a [[data]] table of its own, with {setting('unit')} set to what 1 in that "
            'column means, such as "0.8 MW".'
        )
        if capacity_mw is None:
            remedy = f"Give the capacity that it is a share of (--capacity), or {remedy}"
            raise ReadingsError(said, remedy, file=file.findings.file)
        if not file.source.unit:
            file.findings.warn(
                f"{said}, and was taken as a share of {capacity_mw:g} MW. If it is of another "
                f"power, or the capacity may change, {remedy}"
            )
        scaled = replace(file.tracks[role], mw=file.tracks[role].mw * capacity_mw)
        file = replace(file, tracks=file.tracks | {role: scaled})
    return file


def unit_of(header: str, role: str, findings: Findings, *, is_set: bool) -> str | None:
    """The unit that a header states. If `unit` is set, a factor in doubt is no matter."""
    header = unicodedata.normalize("NFKC", header.translate(_RAISED)).replace("_", " ")
    for spelling, name in _OTHER_SCRIPTS.items():
        header = re.sub(spelling, f" {name} ", header)
    unit = vocabulary.unit_in(re.sub(r"[^\0-\u024f]+", " ", header))
    text = re.sub(r"(?<![a-z])([kmg]) (wh?)(?![a-z])", r"\1\2", header.lower())
    if re.search(r"(%|per ?cent) of\b", text) or not unit:
        if re.search(r"(?<![\d ])%|(?<!\d) %|^%|per ?cent\b|(?<![a-z])pct\b", text):
            return "%"
        return "pu" if re.search(r"(?<![a-z])(p\.? ?u|per unit)(?![a-z])", text) else None
    if power := _EXPONENT.search(text):
        return f"{10 ** int(power[1] or power[2]):g} {unit}"
    if stated := [factor for mark, factor in _FACTORS.items() if re.search(mark, text)]:
        return f"{stated[0]:g} {unit}"
    if _OPERATION.search(text) and not is_set:
        cause = f"the header of `{role}` has a factor, which could multiply the numbers or the unit"
        remedy = f'Set {setting("unit")} to what 1 in that column means, such as "0.1 {unit}".'
        raise ReadingsError(cause, remedy, file=findings.file)
    if not (number := _BEFORE.search(text) or _THOUSANDS.search(text)):
        return unit
    digits = number[1].replace(",", ".") if number[1][0] == "0" else re.sub(r"\D", "", number[1])
    if float(digits) < 1 or unit.endswith("h"):
        return f"{float(digits):g} {unit}"
    if not is_set:
        findings.warn(
            f"the number in the header of `{role}` was taken as a rating, and not as part of the "
            f'unit. Set {setting("unit")} to "{unit}" to confirm that, or else as in "1000 {unit}".'
        )
    return unit
