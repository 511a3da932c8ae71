"""A fault in a file, told in full to its owner and without readings to everyone else."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from windmesh.base.errors import InputError

_LONGEST_QUOTE = 70
_MOST_QUOTES = 25


class ReadingsError(InputError):
    """A file of readings can't be understood.

    str(error) is for the file's owner and may quote the file. `public` gives the file's name, the
    line, the cause and the remedy, and is safe to log or to send to other members. So `cause` and
    `remedy` never hold text from the file: that goes in `found`. Even a header counts, because a
    row of readings can be mistaken for one. If `file` is a Path, only the owner sees its folders.
    """

    def __init__(
        self, cause: str, remedy: str = "", *, file: str | Path = "", line: int = 0, found: str = ""
    ) -> None:
        def message(name: str, what: str) -> str:
            place = f"{name}, line {line}: " if line else f"{name}: " if name else ""
            return f"{place}{what}. {remedy}".strip()

        self.file = str(file)
        self.public = message(file.name if isinstance(file, Path) else file, cause)
        super().__init__(message(self.file, f"{cause}: {found}" if found else cause))

    @classmethod
    def together(cls, errors: Sequence["ReadingsError"]) -> "ReadingsError":
        """One error that says all that these do, each once."""
        error = cls("")
        error.args = ("\n".join(dict.fromkeys(map(str, errors))),)
        error.public = " ".join(dict.fromkeys(each.public for each in errors))
        error.file = errors[0].file
        return error


class NoRowsError(ReadingsError):
    """The file has no readings, which is normal for one of many at the start of a month."""


class OtherTableError(NoRowsError):
    """The file holds something else, such as the log of alarms that comes with the readings."""


@contextmanager
def unreadable_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"the file can't be read ({error.strerror})"
        raise ReadingsError(cause, "Check its path and permissions.", file=path.name) from None


def quoted(cell: str) -> str:
    """A cell as it may be shown on a terminal: short, and with control characters escaped."""
    return repr(cell if len(cell) <= _LONGEST_QUOTE else cell[: _LONGEST_QUOTE - 3] + "...")


def listed(cells: Iterable[str]) -> str:
    shown = list(cells)
    text = ", ".join(map(quoted, shown[:_MOST_QUOTES]))
    return f"{text}, ..." if len(shown) > _MOST_QUOTES else text


def setting(name: str, *values: str) -> str:
    """How a remedy names a setting, for the farm's configuration and for the command line."""
    choices = " to " + " or ".join(f'"{value}"' for value in values) if values else ""
    return f"`{name}` (--{name.replace('_', '-')}){choices}"
