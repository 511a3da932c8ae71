"""The tables that a file holds: itself, or what it unpacks to if it is a zip or gzip archive."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from windmesh.readings import limits
from windmesh.readings.errors import NoRowsError, ReadingsError, unreadable_explained
from windmesh.readings.source import FOLDER_EXTENSIONS

_GZIP, _ZIPS = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
_DEEPEST = 2  # a market's monthly archive holds daily ones
_NOTES = re.compile(r"(?i)(^|/)(\.(?!\.?/)|~\$|__macosx/|read_?me|licen[cs]e|disclaimer)")


@dataclass(frozen=True)
class Part:
    """One table's bytes, unpacked when they are asked for. `packing` is for the report."""

    name: str
    size: int
    load: Callable[[], bytes]
    packing: str = ""


def find_parts(path: Path) -> list[Part]:
    """An archive that unpacks beyond the limit is refused before any of it is kept."""
    with unreadable_explained(path):
        limits.check_size([path])
        with path.open("rb") as file:
            is_packed = file.read(4).startswith((_GZIP, *_ZIPS))
        whole = Part(path.name, path.stat().st_size, partial(_contents, path))
    if not is_packed:
        return [whole]
    if parts := _unpacked(whole, limits.MAX_BYTES, 0):
        return parts
    raise NoRowsError("the archive holds no table", "Pack CSV or xlsx files.", file=path.name)


def _contents(path: Path) -> bytes:
    with unreadable_explained(path):
        return path.read_bytes()


def _unpacked(part: Part, room: int, depth: int) -> list[Part]:
    data = part.load()
    with _damage_explained(part.name):
        if data.startswith(_GZIP):
            load = partial(_inflated, part.name, gzip.decompress, data)
            inner_part = Part(part.name, _gzip_size(data, part.name, room), load, "gzip")
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
                is_packed = depth <= _DEEPEST and stream.read(4).startswith((_GZIP, *_ZIPS))
            return _unpacked(inner_part, room, depth + 1) if is_packed else [inner_part]
        # A workbook is a zip archive too, and has checks and messages of its own.
        if not data.startswith(_ZIPS) or _is_workbook(data, part.name):
            return [part]
        archive = zipfile.ZipFile(io.BytesIO(data))
    named = (member for member in archive.infolist() if member.filename)
    members = [m for m in named if not m.is_dir() and not _NOTES.search(m.filename)]
    # The declared sizes can be relied on: zipfile stops there, and checks a CRC.
    _check_room(sum(member.file_size for member in members), room, part.name)
    parts: list[Part] = []
    for member in sorted(members, key=lambda member: member.filename):
        suffix = PurePosixPath(member.filename).suffix.lower()
        if suffix not in FOLDER_EXTENSIONS and len(members) > 1:
            continue
        name = f"{part.name}/{''.join(filter(str.isprintable, member.filename.removeprefix('./')))}"
        load = partial(_inflated, name, partial(_member, archive), member)
        inner = [Part(name, member.file_size, load, "zip")]
        if suffix in (".zip", ".gz") and depth < _DEEPEST:
            inner = _unpacked(inner[0], room, depth + 1)
        room -= sum(found.size for found in inner)
        _check_room(0, room, part.name)
        parts += inner
    return parts


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Only deflate, asked for a number of bytes, unpacks no more than that at a time."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise NotImplementedError
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _is_workbook(data: bytes, name: str) -> bool:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return not name.lower().endswith(".zip")
    names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return any(
        part.startswith("xl/") or part in ("[Content_Types].xml", "mimetype") for part in names
    )


def _gzip_size(data: bytes, name: str, room: int) -> int:
    """The trailer's size is that of the last stream alone, so the bytes are counted."""
    size = 0
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while block := stream.read(1 << 20):
            size += len(block)
            _check_room(size, room, name)
    return size


def _check_room(size: int, room: int, name: str) -> None:
    if size > room:
        total = limits.megabytes(limits.MAX_BYTES - room + size)
        raise limits.too_large(f"the archive unpacks to {total} or more", name)


def _inflated(name: str, inflate: Callable[..., bytes], packed: object) -> bytes:
    with _damage_explained(name):
        return inflate(packed)


@contextmanager
def _damage_explained(name: str) -> Iterator[None]:
    try:
        yield
    except ReadingsError:
        raise
    except RuntimeError:
        cause = "the archive has a password, or is packed by another method than deflate"
        raise ReadingsError(cause, "Unpack it.", file=name) from None
    except (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile):
        cause = "the archive is damaged or half written"
        raise ReadingsError(cause, "Fetch it again.", file=name) from None
