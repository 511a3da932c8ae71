"""What a header, a title line or a label says about the times: their zone, and start or end."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

from windmesh.base.durations import HOUR
from windmesh.readings import vocabulary
from windmesh.readings.times.rules import named_zone

# Labels that name a zone beyond doubt, Windows' own names among them.
ZONE_LABELS = {
    "cet/cest": "Europe/Brussels",
    "mez/mesz": "Europe/Berlin",
    "eet/eest": "Europe/Athens",
    "wet/west": "Europe/Lisbon",
    "gmt/bst": "Europe/London",
    "est/edt": "America/New_York",
    "cst/cdt": "America/Chicago",
    "mst/mdt": "America/Denver",
    "pst/pdt": "America/Los_Angeles",
    "aest/aedt": "Australia/Sydney",
    "eastern prevailing": "America/New_York",
    "central prevailing": "America/Chicago",
    "mountain prevailing": "America/Denver",
    "pacific prevailing": "America/Los_Angeles",
    "gmt standard time": "Europe/London",
    "greenwich standard time": "Atlantic/Reykjavik",
    "w. europe standard time": "Europe/Berlin",
    "central europe standard time": "Europe/Budapest",
    "romance standard time": "Europe/Paris",
    "e. europe standard time": "Europe/Chisinau",
    "gtb standard time": "Europe/Bucharest",
    "fle standard time": "Europe/Kyiv",
    "aus eastern standard time": "Australia/Sydney",
    "cen. australia standard time": "Australia/Adelaide",
    "e. australia standard time": "Australia/Brisbane",
    "w. australia standard time": "Australia/Perth",
    "e. south america standard time": "America/Sao_Paulo",
    "china standard time": "Asia/Shanghai",
    "india standard time": "Asia/Kolkata",
    "tokyo standard time": "Asia/Tokyo",
}
# Hours ahead of UTC. After a time, a summer label gives that row's offset.
SUMMER_LABELS = {"cest": 2, "mesz": 2, "eest": 3, "west": 1, "bst": 1, "aedt": 11, "nzdt": 13}
SUMMER_LABELS |= {"edt": -4, "cdt": -5, "mdt": -6, "pdt": -7}
# These are also used loosely, for a clock that has summer time.
WINTER_LABELS = {"cet": 1, "mez": 1, "eet": 2, "wet": 0, "aest": 10, "nzst": 12, "jst": 9}
WINTER_LABELS |= {"est": -5, "cst": -6, "mst": -7, "pst": -8}
# The winter offset of labels that are usually meant to include summer time.
_ALL_YEAR = {"cet": 1, "mez": 1, "eet": 2, "ept": -5, "cpt": -6, "mpt": -7, "ppt": -8}
_ALL_YEAR |= {"central european": 1, "eastern european": 2, "pacific time": -8, "uk time": 0}
_ORDINARY_WORDS = {"west", "wet"}

_NOT_UTC = re.compile(r"\b(not|non|no|nicht|kein|pas) (in )?(utc|gmt)\b|\b(utc|gmt) offset\b")
_NO_SUMMER_TIME = re.compile(
    r"\b(no|without|ohne) (dst|daylight savings?( time)?|summer time|sommerzeit)\b|\bfixed\b"
)
_QUALIFIES_UTC = vocabulary.LOCAL | {
    "standard",
    "daylight",
    "summer",
    "sommerzeit",
    "dst",
    "offset",
}
_QUALIFIES_UTC |= {"plus", "minus", "ahead", "behind", "dublin", "edinburgh", "lisbon", "london"}
_REGION = re.compile(
    r"\b(?:africa|america|asia|atlantic|australia|canada|etc|europe|indian|pacific|us)/[\w/+-]+"
)
_OFFSET = re.compile(r"(?:utc|gmt|zone ?:?) ?([-+−]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?(?!\d)")
_A_MOMENT = re.compile(r"\d\d?:\d\d(?<![-+]\d\d:\d\d)(?<![-+]\d:\d\d)(:\d\d)? ?([ap]m )?\(?\S*")
_SPAN = "(?:interval|period|hour|intervall)s?"
_STAMPS = {
    stamp: re.compile(rf"\b{_SPAN} {word}(ing)?\b|\b{word}(ing)? (of|des) (\w+ ){{0,3}}{_SPAN}\b")
    for stamp, word in (("start", "(?:start|beginn?)"), ("end", "ende?"))
}
_YEAR = re.compile(r"\b(19|20)\d\d\b")
_MAKING = vocabulary.NOT_THE_READINGS_TIME | {"generated", "downloaded", "printed", "stand"}
_ABOUT_TIMES = vocabulary.ZONE | {"times", "timestamps"}
# What is left of UTC+8 in a name that can't hold a sign.
_UNSIGNED = re.compile(r"\b(?:utc|gmt) (?:[pm] )?(0?[1-9]|1[0-4])(?:00)?\b(?! ?min)")
_LEXICON = vocabulary.TIME | vocabulary.UTC | vocabulary.NOT_THE_READINGS_TIME | vocabulary.VALID
_LEXICON |= {word for word in vocabulary.START | vocabulary.END if len(word) > 2}
_LEXICON |= {"interval", "intervall", "period", "hour", "hr", "minutes", "day", "stamp", "of", "at"}
_LEXICON |= {"local", "zone", "settlement", "trading", "forecast", "opr", "dt"}


@dataclass(frozen=True)
class Statement:
    """zone: stated beyond doubt. hint: the offsets, in seconds, that a looser label allows."""

    zone: str | None = None
    hint: frozenset[int] = frozenset()
    stamp: str | None = None
    local: bool = False


def time_words(name: str) -> list[str]:
    """A header's words, also where they run together, as in GMTIntervalEnd or ENDTIME."""
    name = re.sub(
        r"(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", name
    )
    return [part for word in vocabulary.words(name) for part in _split(word)]


@functools.lru_cache(maxsize=1024)
def _split(word: str) -> tuple[str, ...]:
    """A word is taken apart only where the parts are known, so "weekend" stays whole."""
    if len(word) > 40:
        return (word,)
    for start in (0, *range(3, len(word))):
        parts = _known_words(word[start:])
        if parts and (not start or len(parts) > 1 or parts[0] in vocabulary.UTC):
            return (word[:start], *parts) if start else parts
    return (word[:3], word[3:]) if word[:3] in vocabulary.UTC else (word,)


@functools.lru_cache(maxsize=1024)
def _known_words(text: str) -> tuple[str, ...]:
    if text in _LEXICON:
        return (text,)
    for end in range(len(text) - 2, 1, -1):
        if text[:end] in _LEXICON and (rest := _known_words(text[end:])):
            return (text[:end], *rest)
    return ()


def stamp_in(name: str) -> str | None:
    """Which end of the interval a header says that its times mark, if it does."""
    plain = re.sub(r"(?i)(ed|relative|set|close)[ _](to|from)\b|\d ?(to|bis) ?\d", " ", name)
    said = set(time_words(plain))
    return "start" if said & vocabulary.START else "end" if said & vocabulary.END else None


def in_headers(names: Iterable[str]) -> Statement:
    """The last header is that of the time of day, which has the last word on start or end."""
    names = list(names)
    zone, hint = next((found for found in map(zone_in, names) if any(found)), (None, frozenset()))
    said = {word for name in names for word in time_words(name)}
    stamp = next(filter(None, map(stamp_in, reversed(names))), None)
    return Statement(zone, hint, stamp, bool(said & vocabulary.LOCAL))


def in_titles(titles: Iterable[str], other_headers: Iterable[str] = ()) -> Statement:
    """A zone after a moment, as in "Exported at 14:00 UTC", is not that of the table."""
    zones: set[str] = set()
    hints: set[int] = set()
    titles = [title[:500] for title in titles]
    for title in titles:
        said = set(time_words(title))
        if not (said & _MAKING and _YEAR.search(title)) or said & _ABOUT_TIMES:
            zone, hint = zone_in(_A_MOMENT.sub(" ", title.lower()))
            zones |= {zone} if zone else set()
            hints |= hint
    # "Period end: 30 June 2024" is about the export as a whole.
    texts = [" ".join(time_words(t)) for t in (*titles, *other_headers) if not _YEAR.search(t)]
    stamps = {stamp for stamp, pattern in _STAMPS.items() if any(map(pattern.search, texts))}
    if len(zones) > 1:  # such as the site's zone and the table's
        hints, zones = {0} if "UTC" in zones else hints, set()
    marked = stamps.pop() if len(stamps) == 1 else None
    return Statement(min(zones, default=None), frozenset(hints), marked)


def _has_label(text: str, label: str) -> bool:
    return label in text and bool(re.search(rf"(?<![a-z]){re.escape(label)}(?![a-z])", text))


def zone_in(text: str) -> tuple[str | None, frozenset[int]]:
    """The zone that a text states, or else the offsets that it allows."""
    lowered, spaced = text.lower(), " ".join(time_words(text))
    text = re.sub(r" ?[_/] ?", "/", lowered)
    names = {label: name for label, name in ZONE_LABELS.items() if _has_label(text, label)}
    names |= {key: str(zone) for key in _REGION.findall(lowered) if (zone := named_zone(key))}
    if names:
        rest = re.sub("|".join(map(re.escape, names)), "", _OFFSET.sub("", lowered))
        rest = " ".join(time_words(re.sub(r"\((utc|gmt)\)|gmt ?[_/] ?bst", "", rest)))
        # As in "time in UTC, local time in Europe/Berlin".
        if vocabulary.UTC.intersection(rest.split()) and not _NOT_UTC.search(rest):
            return None, frozenset({0})
        return next(iter(names.values())), frozenset()
    is_fixed = bool(_NO_SUMMER_TIME.search(spaced))
    spaced = _NO_SUMMER_TIME.sub("", spaced)
    said = set(spaced.split())
    if offset := _OFFSET.search(lowered):
        sign, hours, minutes = "+" if offset[1] == "+" else "-", int(offset[2]), int(offset[3] or 0)
        # Windows writes (UTC+01:00) for zones that also have summer time.
        if is_fixed:
            return f"{sign}{hours:02}:{minutes:02}", frozenset()
        return None, frozenset({int(f"{sign}1") * (hours * HOUR + minutes * 60)})
    if unsigned := _UNSIGNED.search(spaced):
        return None, frozenset({int(unsigned[1]) * HOUR, -int(unsigned[1]) * HOUR})
    for label, hours in _ALL_YEAR.items():
        if f" {label} " in f" {spaced} ":
            return None, frozenset({hours * HOUR, (hours + 1) * HOUR})
    labels = SUMMER_LABELS | WINTER_LABELS
    hint = {labels[word] * HOUR for word in (said & labels.keys()) - _ORDINARY_WORDS}
    if (said & vocabulary.UTC or "universal time" in spaced) and not _NOT_UTC.search(spaced):
        if not hint and not said & _QUALIFIES_UTC:
            return "UTC", frozenset()
        hint.add(0)
    return None, frozenset(hint)
