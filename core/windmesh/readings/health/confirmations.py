"""The periods that a farm's owner has confirmed as real, in a file beside the farm's state."""

import json
from datetime import datetime
from pathlib import Path

from windmesh.base.atomic import replacing
from windmesh.base.errors import InputError
from windmesh.data.periods import Periods
from windmesh.data.series import iso_time

CONFIRMED_FILE = "confirmed.json"
VERSION = 1


def load_confirmed(state_folder: Path) -> Periods:
    path = state_folder / CONFIRMED_FILE
    try:
        content = json.loads(path.read_bytes())
        if (version := content["version"]) != VERSION:
            raise InputError(
                f"{CONFIRMED_FILE} has version {version}, and this windmesh reads version "
                f"{VERSION}. Upgrade windmesh."
            )
        confirmed = Periods()
        for span in content["confirmed"]:
            confirmed |= Periods.between(_seconds(span["from"]), _seconds(span["to"]))
        return confirmed
    except InputError:
        raise
    except FileNotFoundError:
        return Periods()
    except OSError as error:
        raise InputError(
            f"{CONFIRMED_FILE} can't be read: {error.strerror}. Give it to the farm's user."
        ) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{CONFIRMED_FILE} is damaged. Restore it, or delete it and confirm the periods again."
        ) from None


def save_confirmed(state_folder: Path, confirmed: Periods) -> None:
    spans = [{"from": iso_time(a), "to": iso_time(b)} for a, b in confirmed.edges.reshape(-1, 2)]
    state_folder.mkdir(mode=0o700, exist_ok=True)
    with replacing(state_folder / CONFIRMED_FILE) as file:
        file.write(json.dumps({"version": VERSION, "confirmed": spans}, indent=2).encode() + b"\n")


def _seconds(text: str) -> int:
    if (moment := datetime.fromisoformat(text)).tzinfo is None:
        raise ValueError("a time without a zone")
    return int(moment.timestamp())
