"""Lists in messages."""

from collections.abc import Sequence

MAX_NAMED = 10


def listing(items: Sequence[str], separator: str = ", ") -> str:
    rest = f" and {len(items) - MAX_NAMED} more" if len(items) > MAX_NAMED else ""
    return separator.join(items[:MAX_NAMED]) + rest
