"""What the root tells the user: why periods are missing, and what the history is made of."""

from collections.abc import Sequence

import numpy as np

from windmesh.base.durations import format_duration
from windmesh.base.errors import InputError, WindmeshError
from windmesh.base.wording import listing
from windmesh.cluster.balance import objection
from windmesh.data.periods import Periods, describe_hours
from windmesh.ledger.entries import Book
from windmesh.protocol.jobs import Method
from windmesh.protocol.summing.census import Census


def absences(census: Census) -> str:
    """Which farms give nothing and why, in one line. Empty if all contribute."""
    parts = [f"{farm} can't contribute: {why.rstrip('.')}" for farm, why in census.problems.items()]
    if census.down:
        verb = "is" if len(census.down) == 1 else "are"
        parts.insert(0, f"{listing(census.down)} {verb} down or cut off")
    return listing(parts, "; ")


def outage(census: Census, waiting: Periods) -> list[str]:
    """For a fit with a farm missing. `waiting`: what the others have, and could not sum."""
    if census.complete:
        return []
    notes = [f"{absences(census)}. The fit used the stored ledger."]
    if not census.errors:
        notes.append("Any other hours were left out: no farm of the set could say which it has.")
    elif waiting:
        notes.append(f"It left out {waiting.describe()} that could not be summed.")
    return notes


def gaps(census: Census, unsummed: Periods) -> list[str]:
    """What the farms' gaps cost. `unsummed` ends with the fit: later periods may yet be whole."""
    lost = unsummed - census.shared
    if settle := census.cluster.settle_seconds:
        step = census.cluster.step_seconds
        lost &= Periods.between(None, int(census.clock - settle) // step * step)
    lacks = {}
    for site in census.cluster.sites:
        if offer := census.errors.get(site.name):
            in_service = Periods.between(site.start, site.end)
            lacks[site.name] = (lost & in_service) - offer.held - offer.lost
    if not (lost := Periods.union(lacks.values())):
        return []
    worst = sorted((farm for farm in lacks if lacks[farm]), key=lambda f: (-lacks[f].seconds, f))
    each = listing([f"{farm} lacks {describe_hours(lacks[farm].seconds)}" for farm in worst])
    return [f"Gaps in the farms' data cost {describe_hours(lost.seconds)}: {each}."]


def refusals(census: Census, summed: Periods, window: Periods) -> list[str]:
    """What privacy keeps out of the ledger: a dominant farm, and periods released before."""
    notes = [
        f"All sums wait for {farm}: {why}. Its owner can set allow_dominant = true in member.toml."
        for farm, why in census.dominant.items()
    ]
    offers, unsummed = census.errors.values(), window - summed
    if closed := Periods.union(offer.closed for offer in offers) & census.offered & unsummed:
        notes.append(
            f"The farms refused {closed.describe()}: an earlier windmesh summed a part of these "
            "without a farm, and another total would give that farm away."
        )
    if lost := Periods.union(offer.lost for offer in offers) & unsummed - closed:
        notes.append(
            f"The farms refused {lost.describe()}: these were released before, at another step "
            "or with values that are not on record. Each owner can allow a second sum with "
            "`windmesh correct`."
        )
    return notes


def history(census: Census, rows: Book) -> list[str]:
    """How much of what was fitted is provisional, or not of the fleet that the model is for."""
    fleet, error = census.fleet, rows.error
    sizes = error.fleets(error.farms).sum(axis=1)
    same_farms = (sizes == len(fleet.farms)) & error.fleets(fleet.farms).all(axis=1)
    resized = same_farms & ~np.isclose(error.fleet_mw, fleet.capacity_mw, rtol=1e-9, atol=0)
    counts = {"other farms": (~same_farms).sum(), "another capacity": resized.sum()}
    notes = [
        f"{count:,} of the {len(error):,} periods had {what}, and were scaled to the "
        f"{fleet.capacity_mw:g} MW of the {len(fleet.farms)} farms that this model is for."
        for what, count in counts.items()
        if count
    ]
    if missing := [farm for farm in error.farms if error.stands_in_for(farm).any()]:
        notes.append(
            f"{error.absent.any(axis=1).sum():,} of the {len(error):,} periods are provisional, "
            f"with a stand-in for {listing(missing)}."
        )
    return notes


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


def cannot_go_on(census: Census, because: str, window: Periods) -> WindmeshError:
    """The error for a fit that needs a farm which is down or refuses."""
    cluster, missing = census.cluster, [*census.down, *census.problems]
    is_allowed = not objection(cluster, census.clock, (*census.request.without, *missing))
    remedy = "Put that right and run the fit again"
    if is_allowed and census.request.method is Method.EXACT and (shared := census.shared & window):
        flags = listing([f"--without {farm}" for farm in missing], " ")
        remedy += (
            f", or add {flags} to sum {describe_hours(shared.seconds)} with a stand-in. The "
            "exact totals replace those when the missing rows come"
        )
    kind = WindmeshError if census.down else InputError
    refused = "".join(f" {note}" for note in refusals(census, Periods(), window))
    return kind(f"{absences(census)}. {because}.{refused} {remedy}.")


def waiting_for_data(census: Census) -> str:
    """Why a cluster whose farms are all up has no first model."""
    empty = [farm for farm in census.fleet.farms if not census.errors[farm].held]
    if empty:
        lack = f"None has come so far from {listing(empty)}"
    else:
        lack = "Each has some, but in different periods, so check their time zones"
    return (
        "The first model is waiting for data: a past period for which every farm has both its "
        f"actual output and its forecast. {lack}. The fit then starts by itself"
    )


def no_hours(census: Census, window: Periods, reasons: Sequence[str]) -> InputError:
    """The error for a fit that has every farm, and still no period to fit."""
    if reasons:
        return InputError(
            f"no hours are left to fit. {' '.join(reasons)} Put that right, or wait for new hours."
        )
    errors = census.errors
    empty = [farm for farm in census.fleet.farms if not errors[farm].held & window]
    detail = f" ({listing(empty)}: no readings there)" if empty else ""
    return InputError(
        f"the farms have no hours in common in the period asked for{detail}. Check --from and "
        "--to, and each farm's dates and time zone with `windmesh check`."
    )
