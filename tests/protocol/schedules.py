"""Seeded stories of fits under faults, on the in-memory network, and what must hold after each.

Replay one with: python -m tests.protocol.schedules SEED
"""

import logging
import re
import sys
from collections import Counter
from dataclasses import replace
from functools import cache
from random import Random

import numpy as np

import windmesh
from windmesh.base.durations import DAY
from windmesh.base.errors import StoreError
from windmesh.cluster.fleet import COORDINATOR, Cluster
from windmesh.data.periods import Periods
from windmesh.estimation.fitting import FitSettings
from windmesh.protocol import waves
from windmesh.protocol.jobs import FitRequest, Result
from windmesh.protocol.machine import peers
from windmesh.protocol.messages import Down, Invite, Up
from windmesh.protocol.ports import MemoryStore
from windmesh.protocol.simulation import Crash, MemoryRecord, Network
from windmesh.readings.synthetic import synthetic_set

JOBS = 3
SETTINGS = FitSettings(components=2)
STATED_ERRORS = re.compile("down or cut off|can't contribute|no hours are left")
# Long enough for several deadlines to pass, and far short of the one on a whole job.
SETTLING_SECONDS = 900


@cache
def farms_and_cluster(count):
    farm_set = synthetic_set(count, days=JOBS, seed=count)
    return farm_set, Cluster.of(farm_set.sites)


class Story:
    """A day of readings arrives before each job. Faults strike while the job runs."""

    def __init__(self, seed, privacy_record=MemoryRecord):
        self.random = Random(seed)
        self.farm_set, self.cluster = farms_and_cluster(self.random.randint(4, 7))
        self.network = Network(self.cluster, {}, seed=seed)
        self.network.transit = self.transit
        self.seen = Counter()
        self.at_message, self.at_write = {}, {}
        self.messages = self.writes = 0
        self.loss = self.repeats = self.lateness = 0
        self.asked, self.released, self.aggregates, self.models, self.days = {}, {}, {}, [], {}
        self.leaders = {}
        for name in self.network.stores:
            self.network.stores[name] = self.watched(MemoryStore())
        for farm, privacy in self.network.privacy.items():
            self.network.privacy[farm] = replace(privacy, record=self.watched(privacy_record()))

    # The world

    def watched(self, store):
        def watch(save):
            def saving(value, *rest):
                self.writes += 1
                fault = self.at_write.pop(self.writes, None)
                self.seen[fault] += 1
                if fault == "full disk":
                    raise StoreError("the disk is full")
                if fault != "crash before a write":
                    save(value, *rest)
                    self.note_saved(value)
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
            self.network.after(self.random.uniform(1, 30), lambda n=name: self.network.start(n))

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

    # The story

    def submit(self):
        if self.network.machines:
            without = self.random.sample(self.cluster.farms[:2], self.random.random() < 0.3)
            request = FitRequest(without=tuple(without), settings=SETTINGS)
            fit_id = self.network.submit(request, self.random.choice(sorted(self.network.machines)))
            self.days[fit_id] = self.day

    def arm(self):
        random = self.random
        faults = [self.crash_in_mid_send, self.crash, self.crash, self.power_cut, self.cut_link]
        faults += [self.partition, self.partition, self.split_coordinator, self.rival_request]
        span = 60 * len(self.cluster.farms)  # about the messages of one fit
        for _ in range(random.randint(0, 3)):
            self.at_message[self.messages + random.randint(1, span)] = random.choice(faults)
        for _ in range(random.choice([0, 0, 1, 2])):
            fault = random.choice(["crash before a write", "crash after a write", "full disk"])
            self.at_write[self.writes + random.randint(1, 5 * len(self.cluster.farms))] = fault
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

    def play(self):
        network = self.network
        for self.day in range(1, JOBS + 1):
            for farm, series in self.farm_set.readings.items():
                network.readings[farm] = series.between(None, series.times[0] + self.day * DAY)
            network.start()
            self.arm()
            self.submit()
            network.run(self.random.choice([2, 45]))
            self.calm()
            assert network.run(SETTLING_SECONDS, until=self.is_settled), "a fit hangs"
            if self.day == JOBS or self.random.random() < 0.8:
                network.run(41)  # for the last of those that were going to return
                network.heal()
                network.start().run(25)
                assert network.run(SETTLING_SECONDS, until=self.is_settled), "a fit hangs"
                network.run(25)
                self.check_agreement()
        self.check_models()
        return self.seen

    # What must hold

    def note_sent(self, sender, message):
        match message:
            case Down(attempt, _, waves.Contribute(periods, keys)):
                self.asked[attempt] = tuple(sorted(key.farm for key in keys)), periods
            case Up(attempt, _, waves.MaskedSum()) if sender in self.asked[attempt][0]:
                self.note_release(sender, *self.asked[attempt])
            case Invite(attempt, _, leader):
                rivals = self.leaders.setdefault((attempt.fit_id, attempt.round), {leader})
                self.seen["two leaders"] += leader not in rivals
                rivals.add(leader)

    def note_release(self, farm, farms, periods):
        for time in periods.times(3600):
            first = self.released.setdefault((farm, time), farms)
            assert first == farms, f"{farm} released one period under two sets"

    def note_saved(self, value):
        if hasattr(value, "series"):
            self.aggregates[value.farms, value.revision] = value
            for farm in value.farms:
                self.note_release(farm, value.farms, value.periods)
        elif hasattr(value, "model"):
            self.models.append(value)
        elif outcome := getattr(value, "outcome", None):
            self.seen[outcome.result.name] += 1
            assert outcome.result is Result.DONE or STATED_ERRORS.search(outcome.message), outcome

    def check_agreement(self):
        statuses = [machine.status() for machine in self.network.machines.values()]
        assert len(statuses) == len(self.cluster.members)
        assert len({status.fit for status in statuses}) == 1, "members differ on the last fit"
        assert len({s.model and s.model.version for s in statuses}) == 1, (
            "members differ on the model"
        )
        fit, model = statuses[0].fit, statuses[0].model
        if fit and fit.outcome.result is Result.DONE and not self.seen["full disk"]:
            assert model.version.fit_id == fit.id, "a fit is done, but its model is nowhere"

    def check_models(self):
        """Each is the centralized fit of the plain sum, on all hours unless it says otherwise."""
        for record in self.models:
            made = record.model.provenance
            aggregate = self.aggregates.get((made.farms, record.version.revision))
            if not aggregate:  # it was held in memory only, by farms that could not write
                assert self.seen["full disk"] or self.seen["crash before a write"]
                continue
            times = aggregate.series.between(made.start, made.end).times
            expected = central_fit(len(self.cluster.farms), made.farms, tuple(times))
            np.testing.assert_allclose(record.model.means, expected.means, rtol=1e-9)
            np.testing.assert_allclose(record.model.covariances, expected.covariances, rtol=1e-9)
            first = self.farm_set.total().times[0]
            due = Periods.between(first, first + self.days.get(made.fit_id, 0) * DAY)
            if due - Periods.of(times, 3600):
                assert re.search("left out|refused", " ".join(made.notes)), (
                    f"hours went silently: {made}"
                )


@cache
def central_fit(count, farms, times):
    farm_set, cluster = farms_and_cluster(count)
    rows = np.searchsorted(farm_set.total().times, times)
    actual, forecast = sum(farm_set.readings[farm].power[rows] for farm in farms).T
    return windmesh.fit(
        actual, forecast, cluster.capacity_of(farms), components=SETTINGS.components
    )


def play(seed, **options):
    try:
        return Story(seed, **options).play()
    except Exception as error:
        error.add_note(f"Replay it with: python -m tests.protocol.schedules {seed}")
        raise


if __name__ == "__main__":
    logging.basicConfig(level=logging.DEBUG, format="%(member)s [%(fit_id)s] %(message)s")
    print(dict(play(int(sys.argv[1]))))
