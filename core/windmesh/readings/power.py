"""A table's columns of power or energy to numbers, each in the unit that applies to it."""

from dataclasses import dataclass

import numpy as np

from windmesh.base.arrays import Floats, Integers
from windmesh.base.durations import HOUR
from windmesh.readings import vocabulary
from windmesh.readings.errors import ReadingsError, setting
from windmesh.readings.findings import Findings
from windmesh.readings.source import Source
from windmesh.readings.tables.column import Column
from windmesh.readings.tables.numbers import UNREADABLE, decimal_mark, parse_numbers, split_units
from windmesh.readings.track import Mask
from windmesh.readings.units import per_mw, unit_of

# A few damaged cells are an accident. More mean that the column is misunderstood.
TOLERATED_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Power:
    """values: in MW or MWh, as parse_numbers gives them. unit: the column's, for the report."""

    column: Column
    role: str
    values: Floats
    unit: str
    is_energy: Mask | bool

    def mw(self, rows: Mask, length: Integers) -> Floats:
        is_energy = self.is_energy if isinstance(self.is_energy, bool) else self.is_energy[rows]
        values = self.values[rows]
        return (
            np.where(is_energy, values * (HOUR / length), values) if np.any(is_energy) else values
        )

    def account_for_gaps(self, timed: Mask, bad: Mask, findings: Findings) -> None:
        """The rows that are marked as `bad` become gaps too."""
        role, lines = self.role, self.column.lines
        findings.leave_out(lines[timed & bad], f"the quality of `{role}` is marked as bad")
        self.values[bad] = np.nan
        timed = timed & ~bad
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


def read_power(
    columns: list[tuple[str, str, Column]], separator: str, source: Source, findings: Findings
) -> tuple[list[Power], str]:
    """From each column's role, header and cells. Also returns the decimal mark."""
    split = [split_units(column) for _, _, column in columns]
    units = [
        _unit(name, role, in_cells, source, findings)
        for (role, name, _), (_, in_cells) in zip(columns, split, strict=True)
    ]
    in_mw = all(unit.startswith(("M", "G")) for unit in units)
    numbers = [column for column, _ in split]
    decimal = source.decimal or decimal_mark(numbers, separator, findings, in_mw=in_mw)
    found = []
    for (role, _, column), (bare, in_cells), unit in zip(columns, split, units, strict=True):
        values = parse_numbers(bare, decimal, source.missing)
        if in_cells is None:
            found.append(Power(column, role, values / per_mw(unit), unit, unit.endswith("h")))
        else:
            found.append(_by_cell(column, role, values, in_cells, unit))
    return found, decimal


def _unit(
    name: str, role: str, in_cells: list[str] | None, source: Source, findings: Findings
) -> str:
    """The unit of the cells that have none of their own. Empty if the others differ in theirs."""
    stated = unit_of(name, role, findings, is_set=bool(source.unit))
    if source.unit and stated and stated not in (source.unit, source.unit.partition(" ")[2]):
        findings.warn(
            f"the header of `{role}` says {stated}, but {setting('unit')} says {source.unit}, "
            "which was used."
        )
    if in_cells and " " in (source.unit or stated or ""):
        findings.warn(
            f"cells of `{role}` have a unit, so the column's factor was not used for them."
        )
    if given := source.unit or stated:
        return given
    if in_cells and sum(map(bool, in_cells)) > TOLERATED_SHARE * len(in_cells):
        used = {vocabulary.unit_in(unit.lower()) or "" for unit in set(in_cells) - {""}}
        return used.pop() if len(used) == 1 else ""
    return findings.assume("unit", "MW", "with no unit given, MW was used")


def _by_cell(column: Column, role: str, values: Floats, in_cells: list[str], unit: str) -> Power:
    spellings, index = np.unique(in_cells, return_inverse=True)
    units = [vocabulary.unit_in(spelling.lower()) or unit for spelling in spellings.tolist()]
    divisors = np.array([per_mw(own) if own else np.nan for own in units])
    if {"kW", "W"} & set(spellings):  # a display that scales its numbers means milliwatts by mW
        divisors[spellings == "mW"] = 1e9
    scaled = np.where(values == 0, 0.0, values / divisors[index])
    scaled[np.isnan(scaled) & ~np.isnan(values)] = UNREADABLE
    is_energy = np.array([own.endswith("h") for own in units])[index]
    return Power(column, role, scaled, "each cell's unit", is_energy)
