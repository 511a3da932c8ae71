"""Parts of messages: lists, counts, a user's value, and the word that was probably meant."""

from collections.abc import Collection, Sequence
from difflib import get_close_matches

MAX_NAMED = 10


def listing(items: Sequence[str], separator: str = ", ") -> str:
    rest = f" and {len(items) - MAX_NAMED} more" if len(items) > MAX_NAMED else ""
    return separator.join(items[:MAX_NAMED]) + rest


def abridged(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(word: str, known: Collection[str]) -> str:
    """A sentence naming the nearest known word, with a leading space; or nothing."""
    close = get_close_matches(word.lower(), known, n=1) or [
        other for other in known if other.startswith(word.lower()[:4])
    ]
    return f" Did you mean {close[0]!r}?" if close else ""


def how_many(count: int, noun: str) -> str:
    """Such as "1 day" or "1,200 days"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
