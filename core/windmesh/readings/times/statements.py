"""What a header, a title or a file's name says about the times: zone, start or end, and issue."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from windmesh.readings import vocabulary
from windmesh.readings.times.stamps import stamp_kind
from windmesh.readings.times.zones import SUMMER_LABELS, WINTER_LABELS, ZONE_LABELS, named_zone

# In place of a zone, for a label such as "CET" or "UTC+1" that leaves summer time open.
SOME_ZONE = "?"
# What the report says in place of a column of issue times.
IN_TITLE, IN_NAME = "the title", "the file's name"

_LOOSE_LABELS = {*SUMMER_LABELS, *WINTER_LABELS, "ept", "cpt", "mpt", "ppt"} - {"west", "wet"}
_QUALIFIES_UTC = vocabulary.LOCAL | {"standard", "daylight", "summer", "sommerzeit", "dst"}
_QUALIFIES_UTC |= {"offset", "plus", "minus", "ahead", "behind", "not", "non", "nicht", "pas"}
_QUALIFIES_UTC |= {"dublin", "edinburgh", "lisbon", "london"}
_NO_SUMMER_TIME = re.compile(r"\b(no|without|ohne) (dst|daylight sav\w+|summer time|sommerzeit)\b")
# The sign is lost in a name such as time_gmt_8.
_OFFSET = re.compile(
    r"(utc|gmt|zone ?:?)(?: ?[-+−] ?\d|[ _]?[pm]?(0?[1-9]|1[0-4])(00)?\b(?! ?min))"
)
_REGION = re.compile(
    r"\b(?:africa|america|asia|atlantic|australia|canada|etc|europe|indian|pacific|us)/[\w/+-]+"
)
_A_MOMENT = re.compile(r"\d\d?:\d\d(?<![-+]\d\d:\d\d)(?<![-+]\d:\d\d)(:\d\d)? ?([ap]m )?\(?\S*")
_SPAN = "(?:interval|period|hour|intervall)s?"
_STAMPS = {
    stamp: re.compile(rf"\b{_SPAN} {word}(ing)?\b|\b{word}(ing)? (of|des) (\w+ ){{0,3}}{_SPAN}\b")
    for stamp, word in (("start", "(?:start|beginn?)"), ("end", "ende?"))
}
_YEAR = re.compile(r"\b(19|20)\d\d\b")
_MAKING = vocabulary.NOT_THE_READINGS_TIME | {"generated", "downloaded", "printed", "stand"}
_ABOUT_TIMES = vocabulary.ZONE | {"times", "timestamps"}
# The words that headers run together. Longer ones come first, so that they are matched whole.
_LEXICON = vocabulary.TIME | vocabulary.UTC | vocabulary.NOT_THE_READINGS_TIME | vocabulary.VALID
_LEXICON |= {word for word in vocabulary.START | vocabulary.END if len(word) > 2}
_LEXICON |= {"interval", "intervall", "period", "hour", "hr", "minutes", "day", "stamp", "of", "at"}
_LEXICON |= {"local", "zone", "settlement", "trading", "forecast", "opr", "dt"}
_KNOWN = re.compile("|".join(sorted(_LEXICON, key=lambda word: (-len(word), word))))
# Only the year first, since nothing in a name could settle the order of day and month.
_MOMENT = re.compile(
    r"(?<!\d)((?:19|20|21)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)"
    r"(?:[-_t. ]{0,2}([0-2]\d)(?:[-_:.h]?([0-5]\d)(?:[-_:.]?([0-5]\d))?)?"
    r"(?:[-_ ]?(z|utc|gmt)(?![a-z])|(\+[01]\d[-_:]?[0-5]\d))?)?(?!\d)"
)


@dataclass(frozen=True)
class Statement:
    """What some text says about a table's times.

    zone: a zone's name, or SOME_ZONE. stamp: "start" or "end". local: it calls them local.
    """

    zone: str | None = None
    stamp: str | None = None
    local: bool = False


@functools.lru_cache(maxsize=1024)
def time_words(name: str) -> tuple[str, ...]:
    """A header's words, also where they run together, as in GMTIntervalEnd or ENDTIME."""
    name = re.sub(r"(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=\d)(?=\D)|(?<=\D)(?=\d)", " ", name)
    found: list[str] = []
    for word in vocabulary.words(name):
        # A word is taken apart only if all its parts are known, so "weekend" stays whole.
        parts = _KNOWN.findall(word)
        found += parts if "".join(parts) == word else filter(None, re.split("(utc$|gmt$)", word))
    return tuple(found)


def stamp_in(name: str) -> str | None:
    """Which end of the interval a header says that its times mark, if it does."""
    plain = re.sub(r"(?i)(ed|relative|set|close)[ _](to|from)\b|\d ?(to|bis) ?\d", " ", name)
    said = set(time_words(plain))
    return "start" if said & vocabulary.START else "end" if said & vocabulary.END else None


def in_headers(names: list[str]) -> Statement:
    """The last header is that of the time of day, which has the last word on start or end."""
    zone = next(filter(None, map(zone_in, names)), None)
    stamp = next(filter(None, map(stamp_in, reversed(names))), None)
    return Statement(zone, stamp, not vocabulary.LOCAL.isdisjoint(time_words(" ".join(names))))


def in_titles(titles: Iterable[str], other_headers: Iterable[str] = ()) -> Statement:
    """A zone after a moment, as in "Exported at 14:00 UTC", is not that of the table."""
    titles, zones = [title[:500] for title in titles], set()
    for title in titles:
        said = set(time_words(title))
        if not (said & _MAKING and _YEAR.search(title)) or said & _ABOUT_TIMES:
            zones.add(zone_in(_A_MOMENT.sub(" ", title.lower())))
    zones -= {None, SOME_ZONE}  # two may remain, such as the site's and the table's
    # "Period end: 30 June 2024" is about the export as a whole.
    texts = [" ".join(time_words(t)) for t in (*titles, *other_headers) if not _YEAR.search(t)]
    stamps = [stamp for stamp, pattern in _STAMPS.items() if any(map(pattern.search, texts))]
    return Statement(
        zones.pop() if len(zones) == 1 else None, stamps[0] if len(stamps) == 1 else None
    )


@functools.lru_cache(maxsize=1024)
def zone_in(text: str) -> str | None:
    """The zone that a text states beyond doubt, or SOME_ZONE if it only hints at one."""
    lowered = text.lower()
    slashed = re.sub(r" ?[_/] ?", "/", lowered)
    labels = (label for label in ZONE_LABELS if re.search(rf"(?<![a-z]){label}(?![a-z])", slashed))
    zones = {label: ZONE_LABELS[label] for label in labels}
    zones |= {key: str(zone) for key in _REGION.findall(lowered) if (zone := named_zone(key))}
    if zones:
        # Beside a zone's name, "(UTC+1)" describes it. A bare UTC may be that of another column.
        rest = re.sub(r"\((utc|gmt)\)|(utc|gmt) ?[-+−]|gmt.(bst|standard)", "", lowered)
        return SOME_ZONE if vocabulary.UTC & {*time_words(rest)} else next(iter(zones.values()))
    said = set(_NO_SUMMER_TIME.sub("", " ".join(time_words(text))).split())
    if _OFFSET.search(lowered) or said & _LOOSE_LABELS:
        return SOME_ZONE
    if said & vocabulary.UTC or "universal time" in lowered:
        return SOME_ZONE if said & _QUALIFIES_UTC else "UTC"
    return None


def time_in_titles(titles: Iterable[str]) -> tuple[str, str]:
    """The words before the time, which may state its zone, and the time. Empty if there is none."""
    for title in titles:
        cell = re.sub(r"^\D*", "", title).strip()
        if vocabulary.ISSUED.intersection(time_words(title)) and stamp_kind(cell) == "datetime":
            return title.removesuffix(cell), cell
    return "", ""


def time_in_name(file: str) -> str:
    """The one date or time in a name, as ISO 8601. Two are a span, and say nothing of the issue."""
    found = _MOMENT.findall(file.rsplit("/", 1)[-1].lower())
    if len(found) != 1:
        return ""
    year, month, day, hour, minute, second, utc, offset = found[0]
    date = f"{year}-{month}-{day}"
    text = f"{date}T{hour}:{minute or '00'}:{second or '00'}" if hour else date
    try:
        datetime.fromisoformat(text)
    except ValueError:
        return ""
    return text + ("Z" if utc else re.sub("[-_]", ":", offset))
