"""How a field of a dataclass says that it is a setting, which people write in a file.

    @dataclass(frozen=True, kw_only=True)
    class Example:
        retries: Annotated[int, Meta(ge=0), Setting("How often to try again.")] = 3
        wait_seconds: Annotated[float, Setting("The pause.", key="wait", form=DURATION)] = 5.0

The field gives the type and the default, msgspec's `Meta` any limits, and `Setting` the rest.
`windmesh.settings` reads and writes such classes. This lies below it, so that a lower layer can
declare a record of its own, as `data.site` does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from windmesh.base.durations import format_duration, parse_duration
from windmesh.base.errors import InputError

OFF = "off"


@dataclass(frozen=True)
class Form:
    """How a value is written, where that differs from how the program holds it.

    written: the type that the file must have. `Any` leaves the whole check to `read`.
    read: from that type to the field's. It raises InputError with the cause and the remedy.
    write: the way back.
    """

    written: Any
    read: Callable[[Any], Any]
    write: Callable[[Any], Any] = lambda value: value


@dataclass(frozen=True)
class Setting:
    """What a declaration says beyond the field's type and default.

    meaning: a sentence for the template.
    key: its name in the file, if that is not the field's.
    example: a value as it is written. The template offers it in a comment, in place of the default.
    expected: ends the message "KEY must be ...", for a type that is hard to put in words.
    agreed: members link only if they have the same value, so it is part of the fingerprint.
    secret: no message repeats its value.
    """

    meaning: str = ""
    key: str = ""
    form: Form | None = None
    example: object = None
    expected: str = ""
    agreed: bool = False
    secret: bool = False


def or_off(form: Form) -> Form:
    """The same form, which also takes "off" for None."""

    def read(value: object) -> object:
        if str(value).strip().lower() == OFF:
            return None
        try:
            return form.read(value)
        except InputError as error:
            raise InputError(f'{error} To turn it off, write "{OFF}".') from None

    return Form(form.written, read, lambda value: OFF if value is None else form.write(value))


def _whole_seconds(value: object) -> int:
    seconds = parse_duration(str(value))
    if seconds != int(seconds):
        raise InputError("It must be a whole number of seconds.")
    return int(seconds)


# Both hold seconds, and are written with a unit: "15min".
DURATION = Form(Any, lambda value: parse_duration(str(value)), format_duration)
WHOLE_DURATION = Form(Any, _whole_seconds, format_duration)
