"""A value that members agree on with no election: each keeps the highest that it hears of."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Highest(Generic[T]):
    """Holds the highest value that it has been offered.

    rank: orders the values. on_rise: called with each value that is taken.
    """

    def __init__(
        self, value: T | None, rank: Callable[[T], Any], on_rise: Callable[[T], None]
    ) -> None:
        self.value = value
        self._rank = rank
        self._on_rise = on_rise

    @property
    def rank(self) -> Any:
        return None if self.value is None else self._rank(self.value)

    def is_below(self, rank: Any) -> bool:
        return self.value is None or bool(self.rank < rank)

    def is_above(self, rank: Any) -> bool:
        """A rank of None is that of a member which has no value."""
        return self.value is not None and (rank is None or bool(rank < self.rank))

    def offer(self, value: T) -> bool:
        """Whether it was higher, and so was taken."""
        if is_higher := self.is_below(self._rank(value)):
            self.put(value)
        return is_higher

    def put(self, value: T) -> None:
        self.value = value
        self._on_rise(value)
