"""What a node's page and API cover besides wind, with its file of imbalance as it now stands."""

import logging
from contextlib import suppress
from threading import Lock

from windmesh.base.errors import InputError
from windmesh.base.troubles import Code, Trouble
from windmesh.planning.rest import RestOfSystem
from windmesh.settings.system import SystemSettings

log = logging.getLogger(__name__)


class SystemWatch:
    """The rest of the system as the member's file describes it, following its file of imbalance."""

    def __init__(self, settings: SystemSettings) -> None:
        self.trouble: Trouble | None = None  # as of the last `current`
        self._settings = settings
        self._rest = settings.without_past
        self._warnings: tuple[str, ...] = ()
        self._read: object = None
        self._lock = Lock()

    def current(self, step_seconds: int) -> tuple[RestOfSystem, tuple[str, ...]]:
        """It reads the file again if that has changed, so call it from a thread."""
        with self._lock:
            if (state := (step_seconds, self._stamps())) != self._read:
                self._read = state
                self._renew(step_seconds)
            return self._rest, self._warnings

    def _renew(self, step_seconds: int) -> None:
        try:
            self._rest, self._warnings = self._settings.read(step_seconds)
            self.trouble = None
        except InputError:
            # The error may quote the file, and HTTP has no login.
            log.warning("the file of past imbalance can't be read")
            if self._rest.past and self._rest.past.step_seconds == step_seconds:
                outcome = "its last good version is used"
            else:
                self._rest = self._settings.without_past
                outcome = "the reserves leave it out and are too small"
            self.trouble = Trouble.of(Code.IMBALANCE, outcome=outcome)
            self._warnings = (str(self.trouble),)

    def _stamps(self) -> list[object]:
        stamps: list[object] = []
        with suppress(OSError, InputError):  # reading it will tell
            for path in self._settings.imbalance.files() if self._settings.imbalance else []:
                facts = path.stat()
                stamps.append((path, facts.st_size, facts.st_mtime_ns, facts.st_ctime_ns))
        return stamps
