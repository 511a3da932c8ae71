"""Two files in a farm's state folder: its owner's confirmations, and the memory of its watch."""

import json
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from windmesh.base.atomic import replacing
from windmesh.base.errors import InputError
from windmesh.data.periods import Periods
from windmesh.data.series import iso_time
from windmesh.readings.health.faults import Fault
from windmesh.readings.health.watch import HeldStretch, RunningMean, WatchMemory

CONFIRMED_FILE, MEMORY_FILE = "confirmed.json", "watch.json"
_VERSIONS = {CONFIRMED_FILE: 1, MEMORY_FILE: 1}
_T = TypeVar("_T")


def load_confirmed(state_folder: Path) -> Periods:
    def parse(content: Any) -> Periods:
        spans = content["confirmed"]
        return Periods.union(Periods.between(_seconds(s["from"]), _seconds(s["to"])) for s in spans)

    remedy = "Restore it, or delete it and confirm the periods again."
    return _load(state_folder / CONFIRMED_FILE, parse, remedy) or Periods()


def save_confirmed(state_folder: Path, confirmed: Periods) -> None:
    spans = [{"from": iso_time(a), "to": iso_time(b)} for a, b in confirmed.edges.reshape(-1, 2)]
    _save(state_folder / CONFIRMED_FILE, {"confirmed": spans}, indent=2)


def load_memory(state_folder: Path) -> WatchMemory:
    def stretch(fault: str, rows: list[list[float]], is_remnant: bool) -> HeldStretch:
        if not rows:
            raise ValueError("a stretch without rows")
        exact = tuple(
            (int(time), float(actual), float(forecast)) for time, actual, forecast in rows
        )
        return HeldStretch(Fault(fault), exact, is_remnant)

    def parse(content: Any) -> WatchMemory:
        held = tuple(stretch(**fields) for fields in content["held"])
        return WatchMemory(RunningMean(**content["running_mean"]), held)

    remedy = "See that the export doesn't begin with faulty rows, and then delete it."
    return _load(state_folder / MEMORY_FILE, parse, remedy) or WatchMemory()


def save_memory(state_folder: Path, memory: WatchMemory) -> None:
    content = {"running_mean": vars(memory.running_mean), "held": list(map(vars, memory.held))}
    _save(state_folder / MEMORY_FILE, content)


def _load(path: Path, parse: Callable[[Any], _T], if_damaged: str) -> _T | None:
    """None if there is no such file."""
    try:
        content = json.loads(path.read_bytes())
        if (version := content["version"]) == _VERSIONS[path.name]:
            return parse(content)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(
            f"{path.name} can't be read: {error.strerror}. Give it to the farm's user."
        ) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path.name} is damaged. {if_damaged}") from None
    raise InputError(
        f"{path.name} has version {version}, and this windmesh reads version "
        f"{_VERSIONS[path.name]}. Upgrade windmesh."
    )


def _save(path: Path, content: dict[str, Any], indent: int | None = None) -> None:
    text = json.dumps({"version": _VERSIONS[path.name], **content}, indent=indent)
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        with replacing(path, 0o600) as file:
            file.write(text.encode() + b"\n")
    except OSError as error:
        raise InputError(
            f"{path.name} can't be written: {error.strerror}. Run `windmesh doctor`."
        ) from None


def _seconds(text: str) -> int:
    if (moment := datetime.fromisoformat(text)).tzinfo is None:
        raise ValueError("a time without a zone")
    return int(moment.timestamp())
