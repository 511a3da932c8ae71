"""The [[data]] tables of a member file: reading them, and writing them for `windmesh check`.

Their schema is `readings.source.Source`, which lies with the reader that it steers.
"""

import os
import re
import tomllib
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from windmesh.base.atomic import replacing
from windmesh.base.errors import InputError, located
from windmesh.readings.source import Source
from windmesh.readings.text import decode_text
from windmesh.settings.schema import read_values
from windmesh.settings.template import stated
from windmesh.settings.toml import toml_value

_TABLE_HEADER = re.compile(r"(?m)^(?=[ \t]*\[\[?[\w. ]+\]\]?[ \t]*(?:#.*)?$)")
_DATA_HEADER = re.compile(r"\s*\[\[?\s*data\s*[].]")
_CLOSING_COMMENTS = re.compile(r"(?m)(^[ \t]*(#.*)?\n)*\Z")


def sources_from_settings(value: object, folder: Path) -> tuple[Source, ...]:
    """Sources from parsed [[data]] tables, or from one [data] table. Paths start at `folder`."""
    tables: list[Any] = value if isinstance(value, list) else [value]
    if not tables or not all(isinstance(table, dict) for table in tables):
        raise InputError('It must be one or more [[data]] tables, each with path = "FILE".')
    sources = []
    for number, table in enumerate(tables, start=1):
        with located(f"table {number}") if len(tables) > 1 else nullcontext():
            sources.append(_source(table, folder))
    return tuple(sources)


def _source(table: dict[str, object], folder: Path) -> Source:
    if "password" in table:
        raise InputError("[[data]] takes no password. Set `password_file` or `password_env`.")
    values = read_values(Source, table)
    if "url" in table and "path" in table:
        raise InputError("A [[data]] table has both a `path` and a `url`. Give each its own.")
    if "url" not in table and not table.get("path"):
        raise InputError('A [[data]] table has no path. Add path = "FILE", or a database\'s url.')
    return Source(folder / values.pop("path", "member.toml"), **values)


def given_settings(source: Source) -> dict[str, object]:
    """The settings that differ from their defaults, but for the path."""
    settings = stated(Source, source)
    return {key: value for key, value in settings.items() if key != "path" and value != {}}


def data_tables(sources: Sequence[Source], folder: Path | None = None) -> str:
    """The sources as TOML. A path inside `folder` is relative, so that a container finds it too."""
    tables = []
    for source in sources:
        path = source.path.parent.resolve() / source.path.name  # a link may be moved on
        if folder and path.is_relative_to(home := folder.resolve()):
            path = path.relative_to(home)
        settings = ({} if source.url else {"path": str(path)}) | given_settings(source)
        lines = (f"{name} = {toml_value(value)}\n" for name, value in settings.items())
        tables.append("[[data]]\n" + "".join(lines))
    return "\n".join(tables)


def save_sources(member_file: Path, sources: Sequence[Source]) -> None:
    """Put these tables in place of the file's own. The rest of it stays as its owner wrote it."""
    old = decode_text(member_file.read_bytes()).rstrip("\n") + "\n"
    tables = data_tables(sources, member_file.parent)
    new, unwritten = "", tables
    for section in _TABLE_HEADER.split(old):
        if not _DATA_HEADER.match(section):
            new += section
            continue
        # The comments at the end of a table introduce the next one.
        comments = _CLOSING_COMMENTS.search(section)
        new += unwritten + (comments[0] if comments else "")
        unwritten = ""
    try:
        is_right = tomllib.loads(new) == tomllib.loads(old) | tomllib.loads(tables)
    except tomllib.TOMLDecodeError:
        is_right = False
    if not is_right:
        raise InputError(
            f"The [[data]] tables of {member_file} are written in a way that can't be replaced. "
            "Leave --save out, and paste the settings that `check` prints."
        )
    try:
        facts = member_file.stat()
        with replacing(member_file.resolve()) as file:
            file.write(new.encode())
            os.fchmod(file.fileno(), facts.st_mode)
            with suppress(PermissionError):  # only root can, and only root needs to
                os.fchown(file.fileno(), facts.st_uid, facts.st_gid)
    except OSError as error:
        raise InputError(f"Can't write {member_file}: {error.strerror}.") from None
