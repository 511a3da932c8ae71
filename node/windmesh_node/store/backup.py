"""A member's folder as one ZIP file, and the way back.

The privacy record in the file is marked as restored. So a farm that starts from it releases
nothing until it has caught up, even if the file was unpacked by hand.
"""

import json
import os
import re
import shutil
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from windmesh.base.atomic import replacing
from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.fleet import Role
from windmesh.cluster.member import LISTENING_FILE, STATE_FOLDER, MemberSettings, load_settings
from windmesh.cluster.roster_file import AUTHORITY_FILE
from windmesh.data.periods import Periods
from windmesh.settings.member import MEMBER_FILE
from windmesh_node.store.privacy_record import PRIVACY_FILE
from windmesh_node.store.snapshot import copy_file
from windmesh_node.store.state import LOCK_FILE, STATE_FILE, open_state

FORMAT = 1
LABEL_FILE = "windmesh-backup.json"
_RECORD, _STATE = f"{STATE_FOLDER}/{PRIVACY_FILE}", f"{STATE_FOLDER}/{STATE_FILE}"
# The lock, the address, drafts, journals, and the copies that an upgrade or a repair keeps.
_PASSING = re.compile(
    rf"{STATE_FOLDER}/({LOCK_FILE}|{LISTENING_FILE}|.*\.db\.(new|damaged|v\d+))"
    r"|.*-(journal|wal|shm)|(.*/)?\..*\.tmp"
)
_UNREADABLE = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError


@dataclass(frozen=True)
class Label:
    """What a backup says of itself. has_run: the member had stored anything."""

    member: str
    made_at: int
    has_run: bool
    format: int = FORMAT


def back_up(member: MemberSettings, path: Path) -> Label:
    """The file appears whole or not at all, and replaces only an earlier backup of this member."""
    label = Label(member.name, int(time.time()), (member.state_folder / STATE_FILE).exists())
    if path.exists():
        _check_replaceable(path, label)
    names = _files(member)
    with _staging(path.parent) as stage:
        # A farm writes its record before its ledger, so in this order the record has all of it.
        for name in sorted(names, key=lambda name: name == _RECORD):
            try:
                copy_file(member.folder / name, stage / name)
            except FileNotFoundError:  # an export has replaced it since the listing
                continue
        _prepare(member, stage, member.folder)
        with (
            replacing(path, 0o600) as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            archive.writestr(LABEL_FILE, json.dumps(asdict(label), indent=1))
            for name in _walk(stage):
                _pack(archive, stage, name)
    return label


def restore(path: Path, folder: Path) -> tuple[Label, list[str]]:
    """Into a new folder, or one with no state. No file is replaced: those that differ are named."""
    label = read_label(path)
    if any((folder / name).exists() for name in (_RECORD, _STATE)):
        raise InputError(
            f"{folder} has state of its own, which is likely newer than the backup, so nothing was "
            f"restored. Restore to a new folder. Or, if `windmesh doctor` finds that state "
            f"damaged, stop the server and move {folder / STATE_FOLDER} aside."
        )
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with _staging(folder) as stage:
        _unpack(path, stage)
        names = _walk(stage)
        kept = [name for name in names if (folder / name).exists()]
        differing = [n for n in kept if (folder / n).read_bytes() != (stage / n).read_bytes()]
        for name in differing:  # so that what is checked is what will run
            shutil.copyfile(folder / name, stage / name)
        try:
            member = load_settings(stage)
        except InputError as error:
            raise InputError(str(error).replace(str(stage), str(folder))) from None
        if member.name != label.member or AUTHORITY_FILE in differing:
            raise InputError(
                f"{folder} is another member's or another cluster's folder, and {path} is a backup "
                f"of {label.member}. Restore to a new folder."
            )
        _prepare(member, stage, path)
        if member.role is not Role.OPERATOR:  # its service needs this, even with nothing in it
            (folder / STATE_FOLDER).mkdir(mode=0o700, exist_ok=True)
        # State without a record counts as damage, and a folder without its member file as none.
        new = set(_walk(stage)).difference(kept)
        for name in sorted(new, key=lambda name: (name != _RECORD, name == MEMBER_FILE, name)):
            (folder / name).parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            mode = (stage / name).stat().st_mode & 0o777
            with (stage / name).open("rb") as source, replacing(folder / name, mode) as target:
                shutil.copyfileobj(source, target)
    return label, differing


def read_label(path: Path) -> Label:
    try:
        with zipfile.ZipFile(path) as archive:
            values = json.loads(archive.read(LABEL_FILE))
        if (version := values["format"]) <= FORMAT:
            return Label(str(values["member"]), int(values["made_at"]), bool(values["has_run"]))
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}. Name a backup's file.") from None
    except (*_UNREADABLE, LookupError, ValueError, TypeError):
        raise InputError(
            f"{path} is not a whole backup. Name a file that `windmesh backup` has made."
        ) from None
    raise InputError(
        f"{path} is a backup of format {version}, and this windmesh reads format {FORMAT}. "
        "Upgrade windmesh."
    )


def outside_data(member: MemberSettings) -> list[Path]:
    """The farm's files of readings that lie outside its folder, and so are in no backup."""
    folder = member.folder.resolve()
    paths = (source.path for source in member.sources if not source.url)
    return [path for path in paths if not path.resolve().is_relative_to(folder)]


def _files(member: MemberSettings) -> list[str]:
    # A link to an export would come back as a file that nothing renews.
    linked = outside_data(member)
    paths = ((name, member.folder / name) for name in _walk(member.folder))
    return [name for name, path in paths if path not in linked and not _is_backup(path)]


def _walk(folder: Path) -> list[str]:
    """Hidden folders and links to folders are passed over, but for a link to the state."""

    def fail(error: OSError) -> None:
        raise InputError(f"can't list {error.filename}: {error.strerror}. Run as its owner.")

    state, names = folder / STATE_FOLDER, []
    for top in [folder, state] if state.is_symlink() else [folder]:
        for parent, inside, files in os.walk(top, onerror=fail):
            inside[:] = [name for name in inside if not name.startswith(".")]
            paths = filter(Path.is_file, (Path(parent, name) for name in files))
            names += [path.relative_to(folder).as_posix() for path in paths]
    return sorted(name for name in names if name != LABEL_FILE and not _PASSING.fullmatch(name))


def _is_backup(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return LABEL_FILE in archive.namelist()
    except (OSError, ValueError, *_UNREADABLE):
        return False


def _check_replaceable(path: Path, label: Label) -> None:
    if not _is_backup(path) or (earlier := read_label(path)).member != label.member:
        raise InputError(f"{path} exists, and is no backup of {label.member}. Give another name.")
    if earlier.has_run and not label.has_run:
        raise InputError(
            f"{path} holds state, and the folder has none. To restore from it, add --restore. "
            "Otherwise give another name."
        )


def _prepare(member: MemberSettings, stage: Path, origin: Path) -> None:
    """Check the staged state and bring it up to date. A farm gets a record even if it had none."""
    is_farm, cluster = member.role is Role.FARM, member.cluster
    if not is_farm and not (stage / _STATE).exists():
        return
    try:
        with open_state(stage / STATE_FOLDER, is_farm, cluster) as (store, record):
            store.load_ledger(cluster.step_seconds)
            if is_farm:
                standing = record.read(cluster.step_seconds).standing
                record.save_standing(replace(standing, restored=True), Periods())
    except StoreError as error:
        raise StoreError(str(error).replace(str(stage), str(origin))) from None


def _pack(archive: zipfile.ZipFile, stage: Path, name: str) -> None:
    """ZIP takes only names in UTF-8. Any other is shown escaped, with its bytes as the comment."""
    shown = os.fsencode(name).decode(errors="backslashreplace").replace("\\x", "%")
    archive.write(stage / name, shown)
    if shown != name:
        archive.getinfo(shown).comment = os.fsencode(name)


def _unpack(path: Path, stage: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                name = Path(os.fsdecode(entry.comment) or entry.filename)
                if name.anchor or ".." in name.parts:
                    raise zipfile.BadZipFile(f"{entry.filename!r} lies outside the folder")
                if not entry.is_dir():
                    mode = entry.external_attr >> 16 & 0o755 | 0o600
                    (stage / name).parent.mkdir(parents=True, exist_ok=True)
                    Path(archive.extract(entry, stage)).replace(stage / name)
                    (stage / name).chmod(mode)
    except (*_UNREADABLE, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}). Use another backup.") from None


@contextmanager
def _staging(parent: Path) -> Iterator[Path]:
    """Private, and where the files are going anyway: the system's temporary folder is shared."""
    try:
        draft = TemporaryDirectory(prefix=".windmesh-", dir=parent)
    except OSError as error:
        raise InputError(
            f"can't write in {parent}: {error.strerror}. Name a folder that this user may write to."
        ) from None
    with draft as name:
        yield Path(name)
