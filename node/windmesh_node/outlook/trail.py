"""The audit trail: each outlook's basis is stored before it is served, and gives it again later."""

import logging
import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from threading import Lock

from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.member import load_settings
from windmesh.data.series import iso_time
from windmesh.planning.basis import OutlookBasis
from windmesh.planning.report import OutlookReport, OutlookRequest, PeriodOutcome
from windmesh.planning.served import outlook_from
from windmesh_node.outlook.trail_store import ENTRY_SECONDS, TRAIL_FILE, Entry, TrailStore
from windmesh_proto.routes import NotFoundError

log = logging.getLogger(__name__)

# The shared clock wavers. Within this many seconds, the time of serving never goes back.
WAVER_SECONDS = 5
RETRY_SECONDS = 30
MOST_UNWRITTEN = 200
# Processors and versions of NumPy round differently, by far less than this share.
_ROUNDING = 1e-6


class Trail:
    """A node's audit trail as it writes it: the basis of each outlook, and the totals that came.

    problem: why entries can't be written, if so. The outlook is served all the same.
    """

    def __init__(self, state_folder: Path, kept_seconds: float, clock: Callable[[], float]) -> None:
        self.problem = ""
        self._store = TrailStore(state_folder)
        self._kept_seconds = kept_seconds
        self._clock = clock
        self._lock = Lock()
        self._last: Entry | None = None
        self._served_at = 0
        self._unwritten: list[Entry] = []
        self._tried_at = 0

    def is_due(self) -> bool:
        """Whether `enter` has something to write even if the basis is the same."""
        moment = self._now()
        return not self._covers(moment) or self._should_retry(moment)

    def enter(self, current: Callable[[], OutlookBasis], serving: bool) -> tuple[OutlookBasis, int]:
        """The present basis, and a time for which the trail gives it. Call it from a thread."""
        with self._lock:
            basis, moment = current(), self._now()
            if self._should_retry(moment):
                self._write(moment)
            if self._enter(basis, moment):
                # Whether it could be written is part of what is served, so it may change again.
                self._enter(basis, self._now())
            assert self._last
            moment = max(moment, self._last.at)
            if serving:
                self._served_at = moment
            return self._last.basis, moment

    def _enter(self, basis: OutlookBasis, moment: int) -> bool:
        if self.problem:
            problems = (*basis.notes.problems, self.problem)
            basis = basis._replace(notes=replace(basis.notes, problems=problems))
        if self._last and self._last.basis == basis and self._covers(moment):
            return False
        # One second has one outlook, so that `served_at` tells which was served.
        self._last = Entry(moment + (moment == self._served_at), reserves_sum(basis), basis)
        if len(self._unwritten) < MOST_UNWRITTEN:
            self._unwritten.append(self._last)
        if not self.problem:
            self._write(moment)
        return True

    def _write(self, moment: int) -> None:
        self._tried_at = moment
        try:
            self._store.add(self._unwritten, self._kept_seconds)
        except StoreError as error:
            # It is served with the outlook, so only the log has the file's whole path.
            path, full = self._store.database.path, f"The audit trail is not being kept: {error}"
            if (problem := full.replace(str(path), path.name)) != self.problem:
                log.warning(full)
            self.problem = problem
        else:
            self._unwritten, self.problem = [], ""

    def _now(self) -> int:
        moment = int(self._clock())
        latest = max(self._served_at, self._last.at if self._last else 0)
        return latest if 0 < latest - moment <= WAVER_SECONDS else moment

    def _covers(self, moment: int) -> bool:
        return self._last is not None and 0 <= moment - self._last.at < ENTRY_SECONDS

    def _should_retry(self, moment: int) -> bool:
        return bool(self.problem) and not 0 <= moment - self._tried_at < RETRY_SECONDS


def own_past_outlook(
    folder: Path, request: OutlookRequest, node: str | None
) -> OutlookReport | None:
    """From the trail in a member's folder, with [system] as it then was. No server need run.

    None if the folder has no trail that can be read, or `node` names another member.
    """
    member = load_settings(folder)
    if node not in (None, member.name) or not os.access(member.state_folder / TRAIL_FILE, os.R_OK):
        return None
    return past_outlook(member.state_folder, member.name, request, True, time.time())


def past_outlook(
    state_folder: Path, name: str, request: OutlookRequest, own: bool, now: float
) -> OutlookReport:
    """What node `name` answered, or would have, at `request.at`.

    `own` is as in `OutlookBasis.report`.
    """
    moment, store = request.at, TrailStore(state_folder)
    assert moment is not None
    request.check_time()
    if moment > now + WAVER_SECONDS:
        raise InputError(
            f"{iso_time(moment)} is still to come: it is now {iso_time(now)}. Give the time at "
            "which the outlook was served. For a coming day's reserves, ask for that day."
        )
    if not store.database.path.exists():
        raise NotFoundError(f"{name} has no audit trail: it starts with the node's first outlook.")
    if not (entry := store.entry_at(moment)):
        raise NotFoundError(_absence(name, moment, *store.nearest(moment)))
    report = entry.basis.report(request, moment, own)
    if not math.isclose(reserves_sum(entry.basis), entry.reserves_mw, rel_tol=_ROUNDING):
        differs = (
            "These reserves differ from those that were served. To get those, read a copy of the "
            f"node's folder with windmesh {entry.basis.notes.software}, and report this."
        )
        report = replace(report, warnings=(differs, *report.warnings))
    starts = [period.start for period in report.periods] or [0]
    came = store.actuals(report.step_seconds, starts[0], starts[-1])
    outcomes = tuple(
        PeriodOutcome(period.start, mw, mw - period.forecast_mw, coverage)
        for period in report.periods
        if period.start in came
        for mw, coverage in [came[period.start]]
    )
    return replace(report, replayed=True, outcomes=outcomes)


def reserves_sum(basis: OutlookBasis) -> float:
    """Of wind's, at the default confidence."""
    try:
        outlook = outlook_from(basis.model, basis.totals, basis.notes.edition)
        reserves = outlook.reserves() if outlook else None
    except InputError:  # which was then the answer, too
        return 0.0
    return float(reserves.up_mw.sum() + reserves.down_mw.sum()) if reserves else 0.0


def _absence(name: str, moment: int, before: int | None, after: int | None) -> str:
    lack = f"{name} keeps no outlook of {iso_time(moment)}"
    if before is None:
        return f"{lack}: its audit trail starts at {iso_time(after)}." if after else f"{lack}."
    nearest = " and ".join(iso_time(time) for time in (before, after) if time)
    return f"{lack}: it was down, or had none. The nearest that it keeps: {nearest}."
