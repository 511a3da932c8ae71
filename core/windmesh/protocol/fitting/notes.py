"""What the root tells the user: why periods are missing, and what the history is made of."""

from collections.abc import Sequence
from functools import reduce
from operator import or_

import numpy as np

from windmesh.base.durations import format_duration
from windmesh.base.errors import InputError, WindmeshError
from windmesh.base.wording import listing
from windmesh.cluster.balance import objection
from windmesh.data.periods import Periods, describe_hours
from windmesh.ledger.entries import Book
from windmesh.protocol.summing.coverage import Coverage, held


def absences(coverage: Coverage) -> str:
    parts = [
        f"{farm} can't contribute: {why.rstrip('.')}" for farm, why in coverage.problems.items()
    ]
    if coverage.down:
        verb = "is" if len(coverage.down) == 1 else "are"
        parts.insert(0, f"{listing(coverage.down)} {verb} down or cut off")
    return listing(parts, "; ")


def outage(coverage: Coverage, waiting: Periods) -> list[str]:
    """For a fit with a farm missing. `waiting`: what the others have, and could not sum."""
    if coverage.complete:
        return []
    notes = [f"{absences(coverage)}. The fit used the stored ledger."]
    if not coverage.errors:
        notes.append("Any other hours were left out: no farm of the set could say which it has.")
    elif waiting:
        notes.append(f"It left out {waiting.describe()} that could not be summed.")
    return notes


def gaps(coverage: Coverage, unsummed: Periods) -> list[str]:
    """What the farms' gaps cost. `unsummed` ends with the fit: later periods may yet be whole."""
    lost = unsummed - coverage.shared()
    if settle := coverage.cluster.settle_seconds:
        step = coverage.cluster.step_seconds
        lost &= Periods.between(None, int(coverage.clock - settle) // step * step)
    lacks = {}
    for site in coverage.cluster.sites:
        if offer := coverage.errors.get(site.name):
            in_service = Periods.between(site.start, site.end)
            lacks[site.name] = (lost & in_service) - held(offer) - offer.locked
    if not (lost := reduce(or_, lacks.values(), Periods())):
        return []
    worst = sorted((farm for farm in lacks if lacks[farm]), key=lambda f: (-lacks[f].seconds, f))
    each = listing([f"{farm} lacks {describe_hours(lacks[farm].seconds)}" for farm in worst])
    return [f"Gaps in the farms' data cost {describe_hours(lost.seconds)}: {each}."]


def refusals(coverage: Coverage, summed: Periods, window: Periods) -> list[str]:
    """The periods that were released before, are not in the ledger, and can't be summed now."""
    notes, offers = [], coverage.errors.values()
    bound = reduce(or_, (offer.bound.periods for offer in offers), Periods())
    if refused := (bound & window) - summed:
        notes.append(
            f"The farms refused {refused.describe()}: they gave these to a sum over a set that is "
            "not all here, and the difference between two totals would give away a farm's "
            "readings. They are summed when that set is."
        )
    locked = reduce(or_, (offer.locked for offer in offers), Periods())
    if refused := (locked & window) - summed - bound:
        notes.append(
            f"The farms refused {refused.describe()}: these were released before, at another step "
            "or with values that are not on record. Each owner can allow a second sum with "
            "`windmesh correct`."
        )
    return notes


def history(coverage: Coverage, rows: Book) -> list[str]:
    """How much of what was fitted is not of the fleet that the model is for."""
    fleet, error = coverage.fleet, rows.error
    same_farms = (error.sizes() == len(fleet.farms)) & error.sets(fleet.farms).all(axis=1)
    resized = same_farms & ~np.isclose(error.capacity_mw, fleet.capacity_mw, rtol=1e-9, atol=0)
    counts = {"other farms": (~same_farms).sum(), "another capacity": resized.sum()}
    return [
        f"{count:,} of the {len(error):,} periods had {what}, and were scaled to the "
        f"{fleet.capacity_mw:g} MW of the {len(fleet.farms)} farms that this model is for."
        for what, count in counts.items()
        if count
    ]


def set_aside(excluded: Periods, others: Sequence[Book], step_seconds: int) -> list[str]:
    """History that is kept but not used. `others` are the books of other steps."""
    notes = [f"Left out by `windmesh exclude`: {excluded.describe()}."] if excluded else []
    return notes + [
        f"The ledger has {describe_hours(step * count)} at a step of {format_duration(step)}, "
        f"which a fit at {format_duration(step_seconds)} can't use. They are kept, and count "
        "again if the step is changed back."
        for step, count in ((book.step_seconds, len(book.error)) for book in others)
        if count
    ]


def cannot_go_on(coverage: Coverage, because: str, window: Periods) -> WindmeshError:
    """The error for a fit that needs a farm which is down or refuses."""
    cluster, missing = coverage.cluster, [*coverage.down, *coverage.problems]
    is_allowed = not objection(cluster, coverage.clock, (*coverage.request.without, *missing))
    remedy = "Put that right and run the fit again"
    unbound = coverage.shared(bound=False) & window
    if is_allowed and unbound:
        flags = listing([f"--without {farm}" for farm in missing], " ")
        remedy += (
            f", or add {flags} to sum {describe_hours(unbound.seconds)} that are still free. "
            "Hours summed without a farm can never be summed with it"
        )
    kind = WindmeshError if coverage.down else InputError
    refused = "".join(f" {note}" for note in refusals(coverage, Periods(), window))
    return kind(f"{absences(coverage)}. {because}.{refused} {remedy}.")


def no_hours(coverage: Coverage, window: Periods, reasons: Sequence[str]) -> InputError:
    if reasons:
        return InputError(
            f"no hours are left to fit. {' '.join(reasons)} Put that right, or wait for new hours."
        )
    errors = coverage.errors
    empty = [farm for farm in coverage.fleet.farms if not held(errors[farm]) & window]
    detail = f" ({listing(empty)}: no readings there)" if empty else ""
    return InputError(
        f"the farms have no hours in common in the period asked for{detail}. Check --from and "
        "--to, and each farm's dates and time zone with `windmesh check`."
    )
