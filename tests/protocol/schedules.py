"""Seeded stories of sums and fits under faults, in memory, and what must hold after each.

Replay one with:       python -m tests.protocol.schedules SEED
Run a range of them:   python -m tests.protocol.schedules FIRST COUNT
"""

import logging
import multiprocessing
import re
import sys
from collections import Counter
from dataclasses import replace
from functools import cache, partial
from random import Random
from unittest.mock import patch

import numpy as np

from tests.protocol import fleets
from tests.protocol.administrator import Publisher, Restarter
from tests.protocol.audit import Audit, require
from tests.protocol.owners import HOURS, Owners
from windmesh.base.durations import DAY, HOUR
from windmesh.base.errors import StoreError
from windmesh.cluster.fleet import COORDINATOR, Cluster, peers
from windmesh.data.periods import Periods
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.ledger import Excerpt, Exclusion
from windmesh.protocol import jobs
from windmesh.protocol.fitting import exact
from windmesh.protocol.jobs import FitRequest, JobState, ModelRecord, Result
from windmesh.protocol.messages import Invite
from windmesh.protocol.ports import MemoryStore
from windmesh.protocol.summing import news, rounds
from windmesh.readings.synthetic import synthetic_set
from windmesh.simulation.wires import Crash

SETTINGS = FitSettings(components=2, max_iterations=3)
STATED_ERRORS = re.compile("down or cut off|can't contribute|no hours|not a farm of this|had only")
# Long enough for several deadlines to pass, and far short of the one on a whole job.
SETTLING_SECONDS = 900


@cache
def farms(count):
    return synthetic_set(count, days=2, seed=count)


class Story:
    """Before each job, hours pass, and owners change their files or the fleet. Faults strike
    while the job runs."""

    def __init__(self, seed):
        random = self.random = Random(seed)
        # By chance alone, few stories would have a deadline, a late farm and enough others.
        self.has_late_farm = seed % 10 == 3
        self.farm_set = farms(6 if self.has_late_farm else random.choice([5, 5, 5, 6]))
        self.jobs = random.choice([2, 2, 2, 3])
        self.first = int(self.farm_set.total().times[0])
        outlook = random.choice([None, None, 4 * HOUR])
        settings = self.settings = {
            "components": SETTINGS.components,
            "settle_seconds": random.choice([None, 10]),
            "outlook_seconds": outlook,
            "deadline_seconds": outlook and random.choice([None, 15, 15]),
            "updates_seconds": outlook and random.choice([None, 20, 20]),
            # A fit that waits for a farm repeats one survey, which is most of a story's cost.
            "patience_seconds": 2.0 if seed % 9 else 15.0,
        }
        if self.has_late_farm:
            settings.update(outlook_seconds=4 * HOUR, deadline_seconds=15, settle_seconds=None)
        sites = list(self.farm_set.sites)
        if seed % 20 == 8:  # the others can't hide this one, and its owner agrees only later
            sites[1] = replace(sites[1], capacity_mw=4 * sum(s.capacity_mw for s in sites[2:]))
        whole = Cluster.of(sites, **settings)
        kind = Publisher if seed % 2 else Restarter
        self.administrator = kind(self, whole, settings, seed=seed, now=self.first)
        self.network = self.administrator.network
        self.network.transit = self.transit
        self.audit = Audit(self.network, self.administrator.check_fleet)
        self.seen = Counter()
        self.at_message, self.at_write = {}, {}
        self.messages = self.writes = 0
        self.loss = self.repeats = self.lateness = 0
        self.leaders, self.models, self.stored = {}, {}, {}
        self.owners = Owners(self)
        for name in self.network.stores:
            self.network.stores[name] = self.watched(name, MemoryStore())
        for farm, privacy in self.network.privacy.items():
            record = self.watched(farm, privacy.record)
            record.check_room = partial(self.owners.check_room, farm)
            self.network.privacy[farm] = replace(privacy, record=record)
        self.audit.automatic.add(automatic := random.choice(whole.farms))
        fleets.permit(self.network, automatic, corrections=True)

    @property
    def cluster(self):
        return self.network.cluster

    @property
    def clock(self):
        return self.network.now + self.job * HOURS * HOUR + 600

    @property
    def is_quiet(self):
        """A deadline applies only once forecasts have been summed ahead."""
        return self.has_late_farm and self.job == 1

    # The world

    def watched(self, name, store):
        def watch(save):
            def saving(value, *rest):
                self.owners.check_room(name)
                self.writes += 1
                fault = self.at_write.pop(self.writes, None)
                self.seen[fault] += 1
                if fault == "full disk":
                    raise StoreError("the disk is full")
                if fault != "crash before a write":
                    save(value, *rest)
                    self.note_saved(name, value)
                if fault:
                    self.return_later()
                    raise Crash

            return saving

        for method in dir(store):
            if method.startswith("save"):
                setattr(store, method, watch(getattr(store, method)))
        return store

    def transit(self, sender, receiver, message):
        self.note_sent(sender, message)
        self.administrator.check(sender)
        self.messages += 1
        random = self.random
        if fault := self.at_message.pop(self.messages, None):
            self.seen[fault.__name__] += 1
            if fault == self.crash_in_mid_send:
                fault()
            self.network.after(0, fault)
        if random.random() < self.loss:
            self.seen["loss"] += 1
            return []
        delays = [
            random.uniform(0, 3) if random.random() < self.lateness else random.random() / 100
        ]
        if random.random() < self.repeats:
            self.seen["repeat"] += 1
            delays.append(random.uniform(0, 2))
        return delays

    def noticed(self):
        """At once, as after a kill, or slowly, as after a freeze."""
        return self.random.choice([0.001, self.random.uniform(0, 4)])

    def return_later(self):
        if self.random.random() < 0.7:
            self.network.after(self.random.choice([0.01, 1, 5, 40]), self.network.start)

    def crash_in_mid_send(self):
        self.return_later()
        raise Crash

    def crash(self):
        for name in self.random.sample(self.cluster.members, self.random.choice([1, 1, 2, 4])):
            self.network.crash(name, self.noticed())
        self.return_later()

    def power_cut(self):
        for name in self.cluster.members:
            self.network.crash(name)
            self.network.after(self.random.uniform(1, 30), partial(self.administrator.start, name))

    def cut_link(self):
        name = self.random.choice(self.cluster.members)
        self.network.cut(name, self.random.choice(peers(self.cluster, name)), self.noticed())

    def partition(self):
        members = self.cluster.members
        side = self.random.sample(members, self.random.randint(1, len(members) // 2))
        self.network.partition(side, self.noticed())
        self.network.after(self.random.choice([0.5, 5, 60]), self.network.heal)

    def split_coordinator(self):
        for farm in self.random.sample(self.cluster.farms, len(self.cluster.farms) - 1):
            self.network.cut(COORDINATOR, farm, self.noticed())

    def rival_request(self):
        self.submit()

    # What the administrator does

    def add_farm(self):
        site = self.farm_set.sites[-1]
        if all(other.name != site.name for other in self.administrator.sites):
            site = replace(site, start=self.random.choice([None, self.since]))
            self.administrator.change_fleet([*self.administrator.sites, site])

    def remove_farm(self):
        if len(sites := list(self.administrator.sites)) > 4:
            site = sites.pop(self.random.randrange(len(sites)))
            retired = [replace(site, end=self.since + 1)] if self.random.random() < 0.3 else []
            self.administrator.change_fleet(sites + retired)

    def resize_farm(self):
        first, *others = self.administrator.sites
        dated = replace(first, changes=((self.since, first.capacity_mw * 0.8),))
        resized = self.random.choice([dated, replace(first, capacity_mw=first.capacity_mw + 9)])
        self.administrator.change_fleet([resized, *others])

    def shrink_fleet(self):
        """To expose a farm: the others leave, go out of service, or are rated at 1 MW."""
        sites = self.random.sample(self.administrator.sites, len(self.administrator.sites))
        kept, others = sites[:3], sites[3:]
        self.administrator.expose(
            self.random.choice(
                [
                    kept,
                    sites[1:],
                    [replace(sites[0], start=None, end=self.since - DAY), *sites[1:]],
                    kept + [replace(site, start=None, end=self.since + 1) for site in others],
                    sites[:1] + [replace(site, capacity_mw=1.0, changes=()) for site in sites[1:]],
                ]
            )
        )

    def wrong_clock(self):
        self.network.skew[self.random.choice(self.cluster.farms)] += self.random.choice(
            [-365 * DAY, -2 * HOUR, 2 * HOUR, 365 * DAY]
        )

    def set_clocks(self):
        """Each is a little off, as on real hosts."""
        passed = self.job * HOURS * HOUR + 600
        for name in (*self.network.stores, COORDINATOR):
            self.network.skew[name] = passed + self.random.uniform(-100, 100)

    def time_passes(self):
        self.since = self.first + (self.job - 1) * HOURS * HOUR
        self.set_clocks()
        self.owners.write_files()
        deeds = [*self.owners.between_jobs(), self.wrong_clock]
        deeds += [self.add_farm, self.remove_farm, self.resize_farm, self.shrink_fleet]
        deeds = self.random.sample(deeds, self.random.randint(0, 4))
        if self.is_quiet:
            deeds = []
        elif self.has_late_farm:
            deeds.append(self.random.choice(self.owners.troubles()))
        for deed in deeds:
            self.seen[deed.__name__] += 1
            deed()
        self.owners.write_files()
        if self.job == 1 or self.random.random() < 0.3:
            self.owners.back_up()

    # The story

    def submit(self):
        if not self.network.machines:
            return
        random, request = self.random, FitRequest(settings=SETTINGS)
        via = random.choice(sorted(self.network.machines))
        if random.random() < 0.25:
            known = self.network.machines[via].context.cluster.farms
            count = random.choice([1, 1, 1, 2, 3])
            request = replace(request, without=tuple(random.sample(known[:3], count)))
        start = self.first + HOUR * random.randrange(self.job * HOURS)
        if random.random() < 0.25:
            self.seen["date range"] += 1
            request = replace(request, start=start, end=start + HOUR * random.randint(1, HOURS))
        elif random.random() < 0.1:
            self.seen["exclusion"] += 1
            exclusion = Exclusion(0, start, start + 2 * HOUR, undo=random.random() < 0.3)
            request = replace(request, exclusion=exclusion)
        # As from a member that makes no check of its own, so that each farm's is put to the test.
        with patch.object(jobs, "objection", lambda *_: ""):
            self.network.submit(request, via)

    def arm(self):
        random = self.random
        faults = [self.crash_in_mid_send, self.crash, self.crash, self.power_cut, self.cut_link]
        faults += [self.partition, self.partition, self.split_coordinator, self.rival_request]
        span = 50 * len(self.cluster.farms)  # about the messages of one fit
        for _ in range(random.randint(0, 3)):
            self.at_message[self.messages + random.randint(1, span)] = random.choice(faults)
        for deed in random.sample(self.owners.during_a_job(), random.choice([0, 1, 2])):
            self.at_message[self.messages + random.randint(1, span)] = deed
        for deed in self.administrator.faults():
            self.at_message[self.messages + random.randint(1, span // 2)] = deed
        for _ in range(random.choice([0, 0, 1, 2])):
            fault = random.choice(["crash before a write", "crash after a write", "full disk"])
            self.at_write[self.writes + random.randint(1, 10 * len(self.cluster.farms))] = fault
        self.loss = random.choice([0, 0, 0.003])
        self.repeats = random.choice([0, 0.1])
        self.lateness = random.choice([0, 0.02])

    def calm(self):
        self.at_message.clear()
        self.at_write.clear()
        self.loss = self.repeats = self.lateness = 0

    def is_settled(self):
        """Only a farm can end a job, so the others may hold one while no farm is in reach."""
        machines = self.network.machines
        return not any(machines[f].gossip.pending for f in self.cluster.farms if f in machines)

    def recover(self):
        """Everyone returns, and every link and clock is mended."""
        network = self.network
        network.run(41)  # for the last of those that were going to return
        self.set_clocks()
        self.owners.mend()
        network.heal()
        network.start()
        self.administrator.finish()
        network.start()
        assert network.run(60, until=self.administrator.is_done), "members differ on the roster"
        network.run(11)
        assert network.run(SETTLING_SECONDS, until=self.is_settled), "a fit hangs"
        assert network.run(60, until=self.all_agree), "members differ on the last fit or the model"

    def play(self):
        network = self.network
        with self.audit.listening():
            for job in range(1, self.jobs + 1):
                self.job = job
                self.time_passes()
                network.start()
                if not self.is_quiet:
                    self.arm()
                self.submit()
                network.run(45 if self.is_quiet else self.random.choice([2, 45]))
                if self.owners.runs:
                    self.arm()
                    self.owners.reissue()
                    network.run(25)
                self.calm()
                assert network.run(SETTLING_SECONDS, until=self.is_settled), "a fit hangs"
                if self.job == self.jobs or self.random.random() < 0.5:
                    self.recover()
            self.check_last_fit()
        self.check_models()
        self.seen["second sum"] += self.audit.corrections
        self.seen["deadline"] += bool(self.audit.late)
        self.seen["round"] += bool(self.audit.rounds)
        self.seen["healed"] += bool(self.audit.healed)
        return +self.seen

    # What must hold

    def note_sent(self, sender, message):
        require(not self.network.machines[sender].context.last_bug, f"{sender} has a bug")
        if isinstance(message, Invite) and message.job:
            attempt = message.attempt
            rivals = self.leaders.setdefault((attempt.fit_id, attempt.round), {message.leader})
            self.seen["two leaders"] += message.leader not in rivals
            rivals.add(message.leader)

    def note_saved(self, name, value):
        match value:
            case Excerpt():
                held = fleets.ledger_of(self.network, name).error.periods
                require(not self.stored.get(name, Periods()) - held, f"{name} lost history")
                self.stored[name] = held
            case ModelRecord(version, _, basis):
                farm = getattr(self.network.machines.get(name), "farm", None)
                if farm and farm.ledger.fit_digest == basis.ledger:
                    ledger, job = farm.ledger, self.network.machines[name].gossip.state.job
                    if job.id == version.fit_id:
                        self.models[version] = value.model, job, ledger.book, ledger.excluded
            case JobState(_, outcome) if outcome:
                self.seen[outcome.result.name] += 1
                require(not outcome.failed or STATED_ERRORS.search(outcome.message), outcome)

    def all_agree(self):
        gossips = [machine.gossip for machine in self.network.machines.values()]
        views = {
            (g.state and (g.state.job.id, g.state.outcome), g.record and g.record.version)
            for g in gossips
        }
        return len(gossips) == len(self.cluster.members) and len(views) == 1

    def check_last_fit(self):
        """With all well again, one fit gathers all history, and sums every hour that is whole."""
        network, cluster = self.network, self.cluster
        assert network.run(SETTLING_SECONDS, until=self.is_settled), "a fit hangs"
        fit_id, gossip = (
            network.submit(FitRequest(settings=SETTINGS)),
            network.machines[COORDINATOR].gossip,
        )
        # A sum that lost a message before the calm may first have to run out of patience.
        assert network.run(180, until=lambda: fit_id in gossip.outcomes), "the last fit hangs"
        network.run(2)
        if gossip.outcomes[fit_id].result is Result.DONE:
            assert gossip.record.version.fit_id == fit_id, "a fit is done, but is not in service"
        ledgers = [network.machines[farm].farm.ledger for farm in cluster.farms]
        assert len({ledger.digest for ledger in ledgers}) == 1, "ledgers differ"
        summed = ledgers[0].book.error.periods
        for farm in cluster.farms:
            assert not self.stored.get(farm, Periods()) - summed, "history was lost"
        errors = ledgers[0].book.error
        for row, time in enumerate(self.farm_set.total().times[: self.jobs * HOURS].tolist()):
            fleet = self.fleet_of(time)
            is_whole = fleet and not any(self.owners.dropped[farm][row] for farm in fleet)
            is_exact = errors[errors.is_exact].periods.holds(time)
            assert is_exact or not is_whole, "an hour that every farm has is not exact"

    def fleet_of(self, time):
        """Empty if a farm has left it, or may have forgotten its value: it can't be exact."""
        keys = [(quantity, HOUR, 0, time) for quantity in ("forecast", "error")]
        records = [self.network.privacy[farm].record.read(HOUR) for farm in self.cluster.farms]
        released = {fleet for (_, key), (fleet, _) in self.audit.released.items() if key in keys}
        remembered = {s.farm for r in records for s in r.standing.former if s.start <= time < s.end}
        fleets = released or {frozenset(self.cluster.fleet_at(time).farms) | remembered}
        fleet, *rivals = fleets
        has_left = fleet - {*self.cluster.fleet_at(time).farms}
        return () if rivals or has_left or self.owners.restored else fleet

    def check_models(self):
        """Each is `windmesh.fit` on the ledger that it was made from."""
        for model, job, book, excluded in self.models.values():
            made, settings = model.provenance, job.request.settings
            used = (
                book.forecast.periods & book.error.periods & Periods.between(made.start, made.end)
            )
            expected = fleets.fit_on_ledger(
                book,
                (used - excluded).times(HOUR),
                model.capacity_mw,
                components=settings.components,
                max_iterations=settings.max_iterations,
            )
            assert model.samples == expected.samples
            np.testing.assert_allclose(model.means, expected.means, rtol=1e-5)
            np.testing.assert_allclose(model.covariances, expected.covariances, rtol=1e-5)


def play(seed):
    try:
        # The outlook's statistics are a third of a small fit's cost, and no fault touches them.
        with (
            patch.object(exact, "fit_dynamics", lambda *_, **__: None),
            patch.object(news, "MENDING_SECONDS", 30.0),
            patch.object(rounds, "GATHER_SECONDS", 10.0),
        ):
            return Story(seed).play()
    except Exception as error:
        error.add_note(f"Replay it with: python -m tests.protocol.schedules {seed}")
        raise


def verdict(seed):
    """Nothing if it passes."""
    logging.disable()
    try:
        play(seed)
    except Exception as error:
        return f"seed {seed}: {error!r}"
    return ""


def play_many(seeds):
    """On every core. Returns the number that failed."""
    failed = 0
    with multiprocessing.Pool() as pool:
        for done, failure in enumerate(pool.imap(verdict, seeds, chunksize=10), start=1):
            failed += bool(failure)
            if failure or done % 250 == 0 or done == len(seeds):
                print(failure or f"{done - failed} passed, {failed} failed", flush=True)
    return failed


if __name__ == "__main__":
    first, *count = map(int, sys.argv[1:])
    if count:
        sys.exit(bool(play_many(range(first, first + count[0]))))
    logging.basicConfig(level=logging.DEBUG, format="%(member)s [%(fit_id)s] %(message)s")
    print(dict(play(first)))
