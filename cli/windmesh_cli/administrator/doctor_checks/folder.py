"""Checks of the files in a member's folder. Each goes as far as it can without the others."""

import os
import shutil
import time
from collections.abc import Iterator
from functools import reduce
from operator import or_
from pathlib import Path

from windmesh.base.address import Address
from windmesh.base.durations import HOUR
from windmesh.base.errors import InputError, StoreError
from windmesh.cluster.balance import dominance_warnings, resilience
from windmesh.cluster.file import CLUSTER_FILE
from windmesh.cluster.fleet import Cluster, Role
from windmesh.cluster.identity import Identity, expiry_of, parse_key
from windmesh.cluster.member import (
    CERTIFICATE_FILE,
    KEY_FILE,
    STATE_FOLDER,
    MemberSettings,
    certificate_remedy,
    load_identity,
    load_settings,
    member_rosters,
)
from windmesh.cluster.roster_file import AUTHORITY_FILE
from windmesh.data.periods import Periods
from windmesh.data.series import iso_time
from windmesh.ledger.ledger import Ledger
from windmesh.privacy.receipt import Receipt
from windmesh.readings.combine.farm import read_readings
from windmesh.readings.findings import relevant
from windmesh.readings.source import Source
from windmesh.settings.member import read_member_file
from windmesh_cli.administrator.doctor_checks import data_health
from windmesh_cli.administrator.doctor_checks.findings import Finding, Level, explained, lifetime
from windmesh_node.files import highest_capacity
from windmesh_node.store.database import OlderSchemaError
from windmesh_node.store.privacy_record import PRIVACY_FILE, SqlitePrivacyRecord
from windmesh_node.store.state import STATE_FILE, SqliteStore

LOW_DISK_BYTES = 100 * 2**20
_OLDER = "from an earlier windmesh; the node upgrades it when it next starts"


class Folder:
    """Reading the settings fills in `cluster` and `settings`, and the keys `identity`, if sound."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.cluster: Cluster | None = None
        self.settings: MemberSettings | None = None
        self.identity: Identity | None = None
        self._sources: tuple[Source, ...] = ()

    def examine(self) -> Iterator[Finding]:
        checks = (self._cluster_file, self._member_file, self._keys, self._data, self._state)
        for check in checks:
            try:
                yield from check()
            except OSError as error:
                text = f"can't read {error.filename}: {error.strerror}"
                yield Finding(Level.PROBLEM, "files", text, "Run this as the member's user.")

    def _cluster_file(self) -> Iterator[Finding]:
        subject, again = "cluster file", f"Get a new copy of {CLUSTER_FILE} from the administrator."
        try:
            rosters = member_rosters(self.path)
        except InputError as error:
            yield explained(subject, error, again)
            return
        self.cluster = cluster = rosters.cluster
        size = f"{len(cluster.farms)} farms, {len(cluster.topology.links)} links"
        if serial := rosters.state.serial:
            size = f"roster {serial} is in force: {size}"
        yield Finding(Level.OK, subject, f"{size}, fingerprint {cluster.fingerprint[:8]}")
        for sentence in resilience(cluster, time.time()):
            yield Finding(Level.OK, "late farms", sentence)
        if cuts := cluster.topology.cut_farms:
            text = f"the loss of {' or '.join(cuts[:5])} would split the graph"
            yield Finding(Level.WARNING, subject, text, "Add links, or raise threshold_km.")
        dialled = [name for name in cluster.addresses if name not in cluster.outbound_only]
        local = [name for name in dialled if Address.parse(cluster.addresses[name]).is_loopback]
        if 0 < len(local) < len(dialled):
            text = f"{local[0]} has a loopback address, which other hosts can't dial"
            yield Finding(Level.WARNING, subject, text, "Give it the address that the others use.")

    def _member_file(self) -> Iterator[Finding]:
        subject = "member file"
        try:
            self._sources = read_member_file(self.path).sources
            if not self.cluster:
                yield Finding(Level.SKIPPED, subject, "its name needs a sound cluster file")
                return
            self.settings = settings = load_settings(self.path)
        except InputError as error:
            yield explained(subject, error, "Correct or restore it: see docs/reference.md.")
            return
        listens = f", listens on {settings.listen}" if settings.listen else ""
        yield Finding(Level.OK, subject, f"{settings.name} ({settings.role}){listens}")
        if settings.allow_paper:
            text = "the paper's method is allowed, which lets neighbours recover the readings"
            yield Finding(Level.WARNING, subject, text, "Set allow_paper = false.")
        for farm, warning in dominance_warnings(settings.cluster, time.time()).items():
            if farm != settings.name:  # whose member file we can't see
                yield Finding(Level.OK, "large farm", warning)
            elif settings.allow_dominant:
                yield Finding(Level.OK, "large farm", "its owner has set allow_dominant")
            else:
                fix = "If you accept that the others can estimate its output, set it and restart."
                yield Finding(Level.PROBLEM, "large farm", warning, fix)

    def _keys(self) -> Iterator[Finding]:
        request = certificate_remedy(self.path)
        files = (
            ("key", KEY_FILE, f"Restore it. Or: delete any damaged one. {request}"),
            ("authority", AUTHORITY_FILE, "Copy it from the cluster's authority folder."),
            ("certificate", CERTIFICATE_FILE, request),
        )
        pems = {}
        for subject, name, fix in files:
            path = self.path / name
            try:
                pem = path.read_bytes()
                if name == KEY_FILE:
                    parse_key(pem)
                    finding = self._key_mode()
                else:
                    finding = lifetime(subject, expiry_of(pem), fix)
                pems[name] = pem
            except FileNotFoundError:
                finding = Finding(Level.PROBLEM, subject, f"{path} is missing", fix)
            except OSError as error:
                text = f"can't read {path}: {error.strerror}"
                finding = Finding(Level.PROBLEM, subject, text, "Run this as the member's user.")
            except InputError as error:
                finding = Finding(Level.PROBLEM, subject, f"{path}: {error}", fix)
            yield finding
        if len(pems) < len(files) or finding.level is Level.PROBLEM:
            return
        try:
            if self.settings:
                self.identity = load_identity(self.settings)
                if self.identity.is_revoked(pems[CERTIFICATE_FILE]):
                    self.identity, fix = None, f"Delete {KEY_FILE}. {request}"
                    yield Finding(Level.PROBLEM, "identity", "the certificate is revoked", fix)
            else:
                Identity(pems[KEY_FILE], pems[CERTIFICATE_FILE], pems[AUTHORITY_FILE])
        except InputError as error:
            yield explained("identity", str(error).removeprefix(f"{self.path}: "), request)

    def _key_mode(self) -> Finding:
        path = self.path / KEY_FILE
        if not hasattr(os, "geteuid"):
            return Finding(
                Level.OK, "key", "readable; who else may read it is not checked on Windows"
            )
        if (mode := path.stat().st_mode & 0o777) & 0o077:
            text = f"other users have access to it (mode {mode:04o})"
            return Finding(Level.PROBLEM, "key", text, f"Run `chmod 600 {path}`.")
        return Finding(Level.OK, "key", f"private (mode {mode:04o})")

    def _data(self) -> Iterator[Finding]:
        if not self._sources:
            if not self.settings:
                yield Finding(Level.SKIPPED, "data", "needs a sound member file")
            return
        farm = self.settings
        capacity_mw = highest_capacity(farm) if farm else None
        step_seconds = self.cluster.step_seconds if self.cluster else HOUR
        # The folder, because a file alone would be read without its settings.
        look = f"Run `windmesh check {self.path}`."
        try:
            readings = read_readings(
                self._sources, capacity_mw=capacity_mw, step_seconds=step_seconds, may_be_new=True
            )
        except InputError as error:
            yield explained("data", error, look)
            return
        if len(times := readings.series.times):
            span = f"{iso_time(times[0])} to {iso_time(times[-1] + step_seconds)}"
            yield Finding(Level.OK, "data", f"{len(times):,} periods, {span}")
        else:
            yield Finding(Level.OK, "data", "only forecasts so far")
        uses_runs = bool(self.cluster and self.cluster.outlook_seconds)
        for warning in relevant(readings.warnings, uses_runs=uses_runs):
            yield explained("data", warning, look, Level.WARNING)
        if farm:
            yield from data_health.examine_readings(farm, readings)

    def _state(self) -> Iterator[Finding]:
        folder, role = self.path / STATE_FOLDER, self.settings.role if self.settings else None
        if role in (Role.OPERATOR, Role.COORDINATOR) or not (role or folder.exists()):
            return
        yield from self._room(folder if folder.exists() else self.path)
        has_state = (folder / STATE_FILE).exists()
        try:
            yield Finding(Level.OK, "state", self._stored(folder) if has_state else "none yet")
        except OlderSchemaError:
            yield Finding(Level.OK, "state", _OLDER)
        except StoreError as error:
            yield explained("state", error, f"Restore {STATE_FILE}.")
        if (folder / PRIVACY_FILE).exists() or (has_state and role is Role.FARM):
            try:
                yield self._record(folder)
            except OlderSchemaError:
                yield Finding(Level.OK, "privacy record", _OLDER)
            except StoreError as error:
                yield explained("privacy record", error, "Run `windmesh repair`.")

    def _record(self, folder: Path) -> Finding:
        subject, record = "privacy record", SqlitePrivacyRecord(folder)
        record.read(HOUR)  # which checks all of it, at any step
        if not (farm := self.settings):
            return Finding(Level.OK, subject, "readable")
        try:
            ledger = SqliteStore(folder).load_ledger(farm.cluster.step_seconds)
        except StoreError:  # the state has its own finding
            ledger = Ledger(farm.cluster.step_seconds)
        receipt = Receipt(farm.name, farm.cluster, ledger, record)
        if receipt.is_behind:
            text = "it is from a backup, or older than the ledger, so the farm releases nothing yet"
            wait = "Keep the node running: it catches up in the next sum that has most farms."
            return Finding(Level.WARNING, subject, text, wait)
        if gaps := reduce(or_, receipt.gaps.values(), Periods()):
            text = f"it has caught up, but lacks what the farm released for {gaps.describe()}"
            if gaps.end < time.time():
                return Finding(Level.OK, subject, text)
            wait = f"None is needed: the farm is late for such periods up to {iso_time(gaps.end)}."
            return Finding(Level.WARNING, subject, text, wait)
        # A copy of the whole state agrees with itself. Only the date can give it away.
        last = f", and ends at {iso_time(receipt.last_sent)}" if receipt.last_sent else ""
        return Finding(Level.OK, subject, f"it agrees with this folder's ledger{last}")

    def _stored(self, folder: Path) -> str:
        store = SqliteStore(folder)
        store.database.check()
        store.load_job()
        if self.cluster:
            store.load_ledger(self.cluster.step_seconds)
        if not (models := store.load_models()):
            return "no model yet"
        return f"the model of fit {models[0].version.fit_id}, and {len(models) - 1} earlier"

    def _room(self, folder: Path) -> Iterator[Finding]:
        owned = [self.path / KEY_FILE, folder, folder / STATE_FILE, folder / PRIVACY_FILE]
        chown = f"Run `chown -R USER: {self.path}`, with the user who runs the member."
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            text = f"{folder} is not a folder that this user may write to"
            yield Finding(Level.PROBLEM, "state", text, chown)
        elif len({path.stat().st_uid for path in owned if path.exists()}) > 1:
            text = "the key and the state have different owners, so only root can use both"
            yield Finding(Level.WARNING, "state", text, chown)
        if (free := shutil.disk_usage(folder).free) < LOW_DISK_BYTES:
            level = Level.WARNING if free > LOW_DISK_BYTES / 100 else Level.PROBLEM
            yield Finding(level, "state", f"{free >> 20} MiB free on its disk", "Free some space.")
