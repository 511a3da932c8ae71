"""Reserves in the blocks that markets buy, which follow the clock of the market's zone."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from itertools import pairwise
from typing import Annotated, ClassVar

from windmesh.base.arrays import Integers
from windmesh.base.durations import DAY, format_duration
from windmesh.base.errors import InputError
from windmesh.data.json_form import Size, Time, says
from windmesh.model.reserve import Reserves

WindsPart = Annotated[Size | None, says("What wind alone would need, if there is a `rest`.")]


@dataclass(frozen=True)
class ReserveBlock:
    """The largest reserve of any period from the block's start to its end."""

    JSON_NAME: ClassVar = "Block"

    start: Annotated[Time, says("Its start.", key="timestamp")]
    end: Time
    up_mw: Size
    down_mw: Size
    complete: Annotated[bool, says("It has all its periods, and none is scaled or has ended.")]
    scaled: Annotated[bool, says("The forecast of some period lacks a farm.")] = False
    wind_up_mw: WindsPart = None
    wind_down_mw: WindsPart = None


def reserve_blocks(
    times: Integers, step_seconds: int, reserves: Reserves, block_seconds: int, zone: tzinfo
) -> tuple[ReserveBlock, ...]:
    """Blocks count from midnight in `zone`, so a clock change makes one longer or shorter."""
    check_block(block_seconds, step_seconds)
    if not len(times):
        return ()
    blocks = []
    for start, end in pairwise(block_edges(int(times[0]), int(times[-1]), block_seconds, zone)):
        if end <= times[0] or start >= times[-1] + step_seconds:
            continue
        overlap = (times + step_seconds).clip(max=end) - times.clip(min=start)
        if (inside := overlap > 0).any():
            up, down = reserves.up_mw[inside].max(), reserves.down_mw[inside].max()
            complete = bool(overlap[inside].sum() == end - start)
            blocks.append(ReserveBlock(start, end, float(up), float(down), complete))
    return tuple(blocks)


def check_block(block_seconds: int, step_seconds: int) -> None:
    if block_seconds <= 0 or DAY % block_seconds or block_seconds % step_seconds:
        raise InputError(
            f"a block must divide a day and hold whole periods of {format_duration(step_seconds)}, "
            f"as 4h or 1d do, and {format_duration(block_seconds)} does not"
        )


def block_edges(first: int, last: int, block_seconds: int, zone: tzinfo) -> list[int]:
    """Of all the blocks in the local days from `first` to the one after `last`."""
    midnight = datetime.combine(datetime.fromtimestamp(first, zone).date(), time(), zone)
    # Adding to a time with a zone moves its wall clock. A repeated time is an edge twice.
    walls = (
        midnight + timedelta(seconds=offset)
        for offset in range(0, last - first + 3 * DAY, block_seconds)
    )
    edges = set()
    for wall in walls:
        earlier, later = (int(wall.replace(fold=fold).timestamp()) for fold in (0, 1))
        edges |= {earlier, max(earlier, later)}
    return sorted(edges)
