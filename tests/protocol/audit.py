"""Keeps every masked value and every total that is ever sent, and checks the privacy rules on them.

It listens to the wire, and sees what each farm puts under its masks. It reads no privacy record,
and its rules are written here a second time, in plain Python.
"""

import math
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.ledger.contribution import Contribution
from windmesh.ledger.ledger import Excerpt
from windmesh.ledger.masks import Masks
from windmesh.planning.totals import RecentTotals
from windmesh.protocol import waves
from windmesh.protocol.messages import Close, Down, Up


class _Breach(BaseException):
    """A farm would take an AssertionError for a mistake of its own, and carry on."""


def require(condition, message):
    if not condition:
        raise _Breach(message)


def sets_of(entries):
    names = np.array(entries.farms, object)
    return [tuple(names[row]) for row in entries.sets(entries.farms)]


def cells(tables):
    """(quantity, step, round, time), set and watts of each entry."""
    for table in tables:
        entries = table.entries
        columns = entries.times.tolist(), sets_of(entries), entries.watts.tolist()
        for time, farms, watts in zip(*columns, strict=True):
            yield (table.quantity.value, entries.step_seconds, table.round, time), farms, watts


def fleet_at(cluster, time):
    return {site.name: mw for site in cluster.sites if (mw := site.capacity_at(time))}


def is_balanced(capacities):
    rests = ([mw for f, mw in capacities.items() if f != out] for out in capacities)
    return len(capacities) >= 3 and all(3 * max(rest) <= 2 * sum(rest) + 1e-6 for rest in rests)


def covers_most(fleet, farms):
    """Rule 3."""
    inside = {farm: fleet[farm] for farm in farms}
    return inside == fleet or (
        len(inside) > len(fleet) / 2
        and sum(inside.values()) >= 0.6 * sum(fleet.values()) - 1e-6
        and is_balanced(inside)
    )


class Audit:
    """consents: (farm, key, watts) that an owner has allowed.
    automatic: the farms whose owners allow every correction.
    late, rounds: how many values went without a farm by `deadline`, and how many to rounds.
    """

    def __init__(self, network, check_fleet=lambda offer: None):
        self.network, self._check_fleet = network, check_fleet
        self.consents, self.automatic = set(), set()
        self.released = {}  # by (farm, key): its set, and each value in turn
        self.totals = {}  # by key: its set, and every total seen
        self.corrections = self.late = self.rounds = 0
        self._latest = {}  # by (farm, step), then time: the run last released, and its watts
        self._last_round, self._news, self._steps, self._ties = {}, {}, {}, {}
        self._masked, self._below, self._checked, self._streams = {}, {}, {}, set()

    @contextmanager
    def listening(self):
        masked, apply, carry, seen = Contribution.masked, Masks.apply, self.network.transit, []

        def spy_on_masks(masks, watts, *rest):
            seen.append(watts)
            return apply(masks, watts, *rest)

        def spy_on_farm(contribution, batch, news, masks, attempt):
            try:
                sent = masked(contribution, batch, news, masks, attempt)
            finally:
                if contribution.unsaved:
                    self._note_tie(contribution.offer, contribution.unsaved.tables)
            self._masked[contribution.offer.farm, attempt] = 0 if sent is None else sent
            if sent is not None:
                self._note_values(contribution.offer, batch, news, seen.pop(), sent)
            return sent

        def transit(sender, receiver, message):
            self._note_sent(sender, receiver, message)
            return carry(sender, receiver, message)

        self.network.transit = transit
        with (
            patch.object(Contribution, "masked", spy_on_farm),
            patch.object(Masks, "apply", spy_on_masks),
        ):
            try:
                yield self
            except _Breach as breach:
                raise AssertionError(str(breach)) from breach

    def allow(self, farm, book):
        self.consents |= {(farm, key, watts) for key, _, watts in cells(book.tables())}

    def forgive(self, farm):
        """A restored farm may repeat what went to a sum that some farm of its set never joined."""
        for (name, key), (farms, _) in list(self.released.items()):
            sets = [self.released.get((other, key), [None])[0] for other in farms]
            if name == farm and not key[2] and sets != [farms] * len(farms):
                del self.released[name, key]
                self._latest.get((farm, key[1]), {}).pop(key[3], None)

    def _note_tie(self, offer, tables):
        """A value that a disk or a crash held up is judged by the offer that it came from."""
        for key, farms, watts in cells(tables):
            self._ties[offer.farm, key, farms, watts] = offer

    def _note_values(self, offer, batch, news, plain, masked):
        farm, fresh = offer.farm, []
        self._check_fleet(offer)
        claims = sets_of(news) if news else [()] * len(plain)
        for (key, farms, _), claim, watts, sent in zip(
            cells(batch), claims, plain.tolist(), masked.tolist(), strict=True
        ):
            if farm not in farms:
                require(watts == sent == 0, f"{farm} added to a period whose set it is not in")
                continue
            require(sent != watts, f"{farm} sent a value unmasked")
            require(sent - watts not in self._streams, "a mask was used twice")
            self._streams.add(sent - watts)
            if (farm, key) not in self.released:
                asked = self._ties.pop((farm, key, farms, watts), offer)
                self._check_new(asked, key, farms, claim, watts)
                fresh.append((key, watts))
            first, values = self.released.setdefault((farm, key), (farms, [watts]))
            require(first == farms, f"{farm} released one period under two sets")
            require(not key[2] or self._news[farm, key] == claim, "a round was repeated changed")
            if watts != values[-1]:
                allowed = farm in self.automatic or (farm, key, watts) in self.consents
                require(allowed, f"{farm} released two values for one period without consent")
                has_rounds = key[0] == "forecast" and (farm, key[1], key[3]) in self._last_round
                require(not has_rounds, "a forecast with rounds was corrected")
                self.corrections += 1
                values.append(watts)
                fresh.append((key, watts))
        for (quantity, step, at, time), watts in fresh:
            if quantity == "forecast":
                latest = self._latest.setdefault((farm, step), {})
                earlier = latest.get(time, (-math.inf,))[0] if at else -math.inf
                latest[time] = max(earlier, self._run_of(offer, time, watts, min)), watts

    def _check_new(self, offer, key, farms, claim, watts):
        (quantity, step, at, time), farm = key, offer.farm
        cluster, clock = offer.rules.cluster, offer.rules.clock
        for other_step, times in self._steps.setdefault((farm, quantity), {}).items():
            if other_step != step and any(-step < time - t < other_step for t in times):
                allowed = farm in self.automatic or (farm, key, watts) in self.consents
                require(allowed, f"{farm} released the same time at two steps")
        self._steps[farm, quantity].setdefault(step, set()).add(time)
        fleet = fleet_at(cluster, time)
        if at:
            self._check_round(offer, key, farms, claim, watts)
            return
        require(len(farms) >= 3 and set(farms) <= set(fleet), "a set is not of the fleet")
        require(covers_most(fleet, farms), f"{farm} joined a set that is not most of the fleet")
        lacking, age = set(fleet) - set(farms), clock - time - step
        require(not any(s.required and s.name in lacking for s in cluster.sites), "required")
        if not lacking or (lacking <= set(offer.rules.without) and age >= 0):
            return
        settle, deadline = cluster.settle_seconds, cluster.deadline_seconds
        if settle and age >= settle:
            return
        if quantity == "forecast":
            is_near = -step < time - clock <= (cluster.outlook_seconds or -step) / 2
            require(settle and is_near, "a forecast went without a farm too early")
        else:
            require(deadline and age >= deadline, "an error went without a farm too early")
            require(("forecast", step, 0, time) in self.totals, "deadline without a forecast")
            self.late += 1

    def _check_round(self, offer, key, farms, claim, watts):
        (_, step, at, time), farm, cluster = key, offer.farm, offer.rules.cluster
        first = self.released.get((farm, ("forecast", step, 0, time)), [None])[0]
        require(first == farms, "a period's rounds have two sets")
        last = self._last_round.get((farm, step, time), -math.inf)
        require(at - last >= (cluster.updates_seconds or math.inf), "rounds came too often")
        capacities = {name: fleet_at(cluster, time).get(name, 0) for name in farms}
        require(covers_most(capacities, claim), "a round had too little news")
        if farm in claim:
            latest = self._latest[farm, step]
            issued = self._run_of(offer, time, watts, max)
            require(issued > latest[time][0], f"{farm} had no later run, and too little news")
            require(self._moved(offer, at, time, watts), f"{farm} hardly moved: too little news")
        self._last_round[farm, step, time], self._news[farm, key] = at, claim
        self.rounds += 1

    def _runs(self, offer):
        runs = offer.forecasts.own or offer.forecasts.seen
        watts = np.rint(runs.forecast * 1e6).tolist()
        return zip(runs.issued.tolist(), runs.times.tolist(), watts, strict=True)

    def _run_of(self, offer, time, watts, choose):
        issues = (issued for issued, t, w in self._runs(offer) if (t, w) == (time, watts))
        return choose(issues, default=-math.inf)

    def _moved(self, offer, at, time, watts):
        """Whether a run that gives this value moves the farm's forecasts by 0.5%, as an RMS."""
        cluster, runs = offer.rules.cluster, list(self._runs(offer))
        latest = self._latest[offer.farm, cluster.step_seconds]
        for run in (issued for issued, t, w in runs if (t, w) == (time, watts)):
            moves = [
                (w - latest[t][1]) / 1e6 / capacity
                for issued, t, w in runs
                if issued == run and t in latest and issued <= t
                if -cluster.step_seconds < t - at <= cluster.outlook_seconds
                if (capacity := fleet_at(cluster, t).get(offer.farm))
            ]
            if moves and math.sqrt(sum(move**2 for move in moves) / len(moves)) >= 0.004999:
                return True
        return False

    def _note_sent(self, sender, receiver, message):
        match message:
            case Up(attempt, step, waves.MaskedSum(watts=watts)):
                self._below.setdefault((receiver, attempt, step), []).append(watts)
                own = watts - sum(self._below.get((sender, attempt, step), ()))
                seen = self._masked.get((sender, repr(attempt).encode()), 0)
                require((own == seen).all(), "a value went unseen")
            case Up(reply=Excerpt() as excerpt) | Down(request=waves.Install(excerpt)):
                require(receiver not in (DCC, COORDINATOR), "the ledger left the farms")
                if self._checked.setdefault(id(excerpt), (excerpt, message))[1] is message:
                    self._note_totals(excerpt.tables)
            case RecentTotals() | Close(totals=RecentTotals()):
                has_consent = self.network.machines[sender].context.cluster.outlook_seconds
                require(has_consent, "totals were shown without consent")
                require(receiver != COORDINATOR, "the coordinator was shown totals")

    def _note_totals(self, tables):
        for key, farms, watts in cells(tables):
            first, totals = self.totals.setdefault(key, (farms, set()))
            require(first == farms, "one period has totals of two sets")
            if watts not in totals and all((farm, key) in self.released for farm in farms):
                latest = sum(self.released[farm, key][1][-1] for farm in farms)
                corrected = any(len(self.released[farm, key][1]) > 1 for farm in farms)
                require(watts == latest or corrected, "a total is not the sum of what was released")
            elif watts not in totals:  # then it must have been carried over from another step
                steps = self._steps.get((farms[0], "forecast"), {})
                require(set(steps) - {key[1]}, "a total is not the sum of what was released")
            totals.add(watts)
