"""A table's columns of power or energy to numbers, each in the unit that applies to it."""

import re
from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Flags, Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.readings import vocabulary
from windmesh.readings.column import Column
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.guess.extract import PowerCells
from windmesh.readings.numbers import TOLERATED_SHARE, UNREADABLE, parse_numbers
from windmesh.readings.source import Source

# What loggers write for no reading. In kW or W, these lie within what an idle farm may draw.
_GAP_MARK = re.compile(r"-(99+(\.9+)?|32768|32767)")
_GAP = -UNREADABLE  # what such a row holds


@dataclass(frozen=True, eq=False)
class Power:
    """One column of a series.

    values: in MW or MWh, or as a share of capacity. NaN and UNREADABLE are as in `parse_numbers`.
    unit: the column's, for the report. is_energy: for all its rows, or for each.
    """

    column: Column
    role: str
    values: Floats
    unit: str
    is_energy: Flags | bool

    def mw(self, rows: Integers, length: Integers) -> Floats:
        is_energy = self.is_energy if isinstance(self.is_energy, bool) else self.is_energy[rows]
        values = self.values[rows]
        if not np.any(is_energy):
            return values
        return np.where(is_energy, values * (HOUR / length), values)

    def account_for_gaps(self, timed: Flags, bad: Flags, findings: Findings) -> None:
        """Note the rows that have a time and no reading. Those marked as `bad` become gaps too."""
        role, lines = self.role, self.column.lines
        findings.leave_out(lines[timed & bad], f"the quality of `{role}` is marked as bad")
        self.values[bad] = np.nan
        timed = timed & ~bad
        findings.leave_out(lines[timed & (self.values == _GAP)], f"`{role}` is a mark for a gap")
        unreadable = timed & (self.values == UNREADABLE)
        if unreadable.sum() > TOLERATED_SHARE * timed.sum():
            raise ReadingsError(
                f"`{role}` is not a finite number",
                f"Correct it, list it under {setting('missing')} if it marks a gap, "
                f"or check {setting(role)} and {setting('decimal')}.",
                **self.column.place(int(unreadable.argmax())),
            )
        findings.leave_out(lines[unreadable], f"`{role}` is not a finite number")
        findings.leave_out(lines[timed & np.isnan(self.values)], f"no `{role}` value", routine=True)


def read_power(cells: PowerCells, column: Column, unit: str, decimal: str, source: Source) -> Power:
    """`column` has the cells as they are written, for an error to quote."""
    values = parse_numbers(cells.numbers, decimal, source.missing)
    if source.screening:
        values[_gap_marks(values)] = _GAP
    if cells.units is None:
        return Power(column, cells.role, values / per_mw(unit), unit, unit.endswith("h"))
    spellings = {spelling: number for number, spelling in enumerate(set(cells.units))}
    index = np.array([spellings[spelling] for spelling in cells.units])
    units = [vocabulary.unit_in(spelling.lower()) or unit for spelling in spellings]
    divisors = np.array([per_mw(own) if own else np.nan for own in units])
    if "mW" in spellings and {"kW", "W"} & spellings.keys():  # a display that scales its numbers
        divisors[spellings["mW"]] = 1e9
    scaled = np.where(values == 0, 0.0, values / divisors[index])
    scaled[np.isnan(scaled) & ~np.isnan(values)] = UNREADABLE
    is_energy = np.array([own.endswith("h") for own in units])[index]
    return Power(column, cells.role, scaled, "each cell's unit", is_energy)


def per_mw(unit: str) -> float:
    """How many make one MW or MWh, or for a share, the capacity."""
    factor, _, name = unit.rpartition(" ")
    return (vocabulary.PER_MW | vocabulary.SHARES)[name.removesuffix("h")] / float(factor or 1)


def _gap_marks(values: Floats) -> Flags:
    """The rows of -999 and the like, unless an idle farm's draw just passes through that value."""
    marks = [v for v in np.unique(values[values <= -99]).tolist() if _GAP_MARK.fullmatch(f"{v:g}")]
    marked: Flags = np.isin(values, marks)
    if not marks:
        return marked
    rows = np.flatnonzero(marked)
    # Only the rows before count, so that a row is judged the same when more have come.
    for before in (values[np.maximum(rows - back, 0)] for back in (1, 2)):
        is_near = (before < values[rows] / 2) & (before > values[rows] * 2)
        marked[rows[is_near & ~np.isin(before, marks)]] = False
    return marked
