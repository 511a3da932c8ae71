"""A farm's receipt as text, CSV and JSON."""

import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any, TextIO

from windmesh.base import csv_text
from windmesh.base.durations import format_duration
from windmesh.cluster.consent import weakenings
from windmesh.cluster.member import MemberSettings
from windmesh.data.periods import Periods
from windmesh.data.series import iso_time
from windmesh.privacy.receipt import Consent, Line, Receipt, kind_of
from windmesh.privacy.record import Terms

FORMAT = 1
COLUMNS = (
    *("period", "step_seconds", "quantity", "round", "value_mw"),
    *("sent", "farms", "consent", "settings"),
)
_MEANINGS = {
    Consent.ALL_FARMS: "summed with all farms in service",
    Consent.OUTLOOK: "a forecast, summed with all farms before its actual was known",
    Consent.UPDATES: "a later forecast, summed with the farms of the first",
    Consent.DEADLINE: "an error, summed with stand-ins for the farms that were late",
    Consent.SETTLE_AFTER: "summed with stand-ins for the farms that lacked the period",
    Consent.WITHOUT: "summed with stand-ins for farms that had left, or that --without named",
    Consent.REPEAT: "the same value again, to heal a total or finish a sum",
    Consent.CORRECT: "a changed value, which the owner allowed with `windmesh correct`",
    Consent.AUTOMATIC: 'a changed value, under corrections = "automatic"',
    Consent.PAPER: "sent WITHOUT a mask, for the paper's method",
    Consent.UNRECORDED: "sent by windmesh 0.2, which kept no time or settings",
}


def disclosures(farm: MemberSettings) -> list[str]:
    """What the present settings let others learn, in the words in which an owner accepts them."""
    cluster = farm.cluster
    strictest = replace(
        cluster,
        settle_seconds=None,
        outlook_seconds=None,
        deadline_seconds=None,
        updates_seconds=None,
    )
    found = [
        "Its forecast and its error leave only under masks, which cancel in the total of the whole "
        "fleet. Every farm learns each period's totals and which farms are in them. Farms that "
        "pool their own values learn the sum of the rest: if all others do, this farm's.",
        "Members see when it is up, which periods it has data for, and its problems.",
        *weakenings(strictest, cluster).get(farm.name, []),
    ]
    if not cluster.required[cluster.farms.index(farm.name)]:
        found.append(
            "It is not `required`, so a fit with --without may sum periods that it lacks, with "
            "random noise of its size in its place."
        )
    if farm.allow_dominant:
        found.append(
            "With allow_dominant, it takes part even where it is so much of the fleet that the "
            "total shows its output."
        )
    if farm.automatic_corrections:
        found.append(
            'With corrections = "automatic", changed values are summed again unasked. The other '
            "farms learn exactly how much each changed, which can give the reading away."
        )
    if farm.allow_paper:
        found.append(
            "With allow_paper, a fit by the paper's method sends its readings with no mask, and "
            "its neighbours can work them out."
        )
    return found


def notes(receipt: Receipt, span: Periods) -> list[str]:
    """What the list of values does not show."""
    found = [
        f"Gap: the ledger has its {kind} for {inside.describe()}, but its record lacks what it "
        "sent, as after a restore or a repair."
        for kind, periods in receipt.gaps.items()
        if (inside := periods & span)
    ]
    found += [
        f"Not listed: windmesh 0.1 kept no values for {inside.describe()}, which were summed over "
        f"{', '.join(release.farms)}."
        for release in receipt.unkept
        if (inside := release.periods & span)
    ]
    if inside := receipt.doubtful & span:
        found.append(
            f"Not known: it may have released {inside.describe()} before a restore or a repair, "
            "so they count as released."
        )
    found += [
        f"Summed without it: the {kind} of {inside.describe()}."
        for kind, periods in receipt.without.items()
        if (inside := periods & span)
    ]
    if receipt.is_behind:
        found.append("Its record has yet to catch up with the others, so more may have left.")
    return found


def text(
    farm: MemberSettings, receipt: Receipt, start: int | None, end: int | None
) -> Iterator[str]:
    counts = Counter(line.consent for line in receipt.lines(start, end))
    yield f"What left {farm.name}: {counts.total():,} values."
    for consent, count in counts.most_common():
        yield f"  {count:>9,}  {consent:<12}  {_MEANINGS[consent]}"
    yield "A value is recorded just before it is sent, so a crash may have kept one from leaving."
    yield from (textwrap.fill(note, 100) for note in notes(receipt, Periods.between(start, end)))
    yield "\nWhat the present settings let others learn:"
    for item in disclosures(farm):
        yield textwrap.fill(item, 100, initial_indent="  - ", subsequent_indent="    ")
    sums = groupby(receipt.lines(start, end), lambda line: (line.at, line.terms, line.farms))
    for (at, terms, farms), lines in sums:
        when = "by windmesh 0.2" if at is None else f"at {iso_time(at)} ({_settings(terms)})"
        yield f"\nSent {when}, to a sum over {', '.join(farms)}:"
        for line in lines:
            period = f"{iso_time(line.period)} +{format_duration(line.key.step_seconds)}"
            yield f"  {period}  {kind_of(line.key):<14} {line.value_mw:>13.6f} MW  {line.consent}"


def write_csv(lines: Iterable[Line], file: TextIO) -> None:
    rows = (_row(line) | {"farms": ";".join(line.farms)} for line in lines)
    csv_text.write_csv(file, COLUMNS, rows)


def as_dict(
    farm: MemberSettings, receipt: Receipt, start: int | None, end: int | None
) -> dict[str, Any]:
    def spans(periods: Periods) -> list[list[str]]:
        edges = (periods & Periods.between(start, end)).edges.reshape(-1, 2).tolist()
        return [[iso_time(first), iso_time(last)] for first, last in edges]

    return {
        "format": FORMAT,
        "farm": farm.name,
        "others_learn": disclosures(farm),
        "catching_up": receipt.is_behind,
        "gaps": {kind: spans(periods) for kind, periods in receipt.gaps.items()},
        "not_kept": [{"farms": r.farms, "periods": spans(r.periods)} for r in receipt.unkept],
        "not_known": spans(receipt.doubtful),
        "summed_without": {kind: spans(periods) for kind, periods in receipt.without.items()},
        "values": [_row(line) for line in receipt.lines(start, end)],
    }


def _row(line: Line) -> dict[str, object]:
    key = line.key
    cells = (
        *(iso_time(line.period), key.step_seconds, key.quantity.value),
        *(iso_time(key.round) if key.round else None, line.value_mw),
        *(None if line.at is None else iso_time(line.at), line.farms, line.consent.value),
        _settings(line.terms),
    )
    return dict(zip(COLUMNS, cells, strict=True))


@lru_cache(maxsize=16)
def _settings(terms: Terms | None) -> str | None:
    if terms is None:
        return None
    durations = {
        "settle_after": terms.settle_seconds,
        "outlook": terms.outlook_seconds,
        "deadline": terms.deadline_seconds,
        "updates": terms.updates_seconds,
    }
    parts = [f"fingerprint={terms.fingerprint[:8]}"]
    parts += [f"{key}={format_duration(seconds)}" for key, seconds in durations.items() if seconds]
    parts += [f"without={farm}" for farm in terms.without]
    if terms.automatic_corrections:
        parts.append("corrections=automatic")
    return " ".join(parts)
