"""Keeps every masked value and every total that is ever sent, and checks the privacy rules on them.

It listens to the wire, and sees what each farm puts under its masks. It reads no privacy record,
and its rules are written here a second time, in plain Python. At the end an `Observer` solves for
all that the totals and a meter determine.
"""

import math
from collections import defaultdict
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from tests.protocol.observer import HOUR, Observer
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.ledger.ledger import Excerpt
from windmesh.planning.totals import RecentTotals
from windmesh.privacy import stand_ins
from windmesh.privacy.contribution import Contribution
from windmesh.privacy.masks import Masks
from windmesh.privacy.stand_ins import StandIns
from windmesh.protocol import waves
from windmesh.protocol.messages import Close, Down, Up


class _Breach(BaseException):
    """A farm would take an AssertionError for a mistake of its own, and carry on."""


def require(condition, message):
    if not condition:
        raise _Breach(message)


class Cell(NamedTuple):
    """key: (quantity, step, round, time)."""

    key: tuple
    present: tuple
    absent: tuple
    watts: int
    revision: int

    @property
    def fleet(self):
        return frozenset(self.present + self.absent)


def _names(entries, flags):
    return [
        tuple(f for f, is_in in zip(entries.farms, row, strict=True) if is_in)
        for row in flags.tolist()
    ]


def cells(tables):
    for table in tables:
        entries = table.entries
        keys = [
            (table.quantity.value, entries.step_seconds, table.round, t)
            for t in entries.times.tolist()
        ]
        present, absent = (
            _names(entries, f(entries.farms)) for f in (entries.sets, entries.absentees)
        )
        yield from map(
            Cell, keys, present, absent, entries.watts.tolist(), entries.revisions.tolist()
        )


def fleet_at(cluster, time):
    return {site.name: mw for site in cluster.sites if (mw := site.capacity_at(time - time % HOUR))}


def unhidden(capacities):
    """The farms that are over two thirds of what some other leaves when it subtracts itself."""
    total = sum(capacities.values())
    return {
        farm
        for farm, mw in capacities.items()
        for other, other_mw in capacities.items()
        if other != farm and 3 * mw > 2 * (total - other_mw) + 1e-6
    }


def is_most(fleet, farms):
    inside_mw = sum(fleet[farm] for farm in farms)
    return len(farms) > len(fleet) / 2 and inside_mw >= 0.6 * sum(fleet.values()) - 1e-6


def is_enough_news(fleet, farms):
    inside = {farm: fleet[farm] for farm in farms}
    return inside == fleet or (is_most(fleet, farms) and not unhidden(inside))


class Audit:
    """consents: (farm, key, watts) that an owner has allowed.
    automatic: the farms whose owners allow every correction.
    totals: by key, each total that was ever handed out.
    late, rounds, healed: how many values went without a farm by `deadline`, how many to rounds,
        and how many totals were provisional and then exact.
    """

    def __init__(self, network, check_fleet=lambda offer: None):
        self.network, self._check_fleet = network, check_fleet
        self.consents, self.automatic, self.restored = set(), set(), set()
        self.released = {}  # by (farm, key): its fleet, and each value in turn
        self.totals = defaultdict(set)
        self.corrections = self.late = self.rounds = self.healed = 0
        self.observer = Observer()
        self._latest = {}  # by (farm, step), then time: the run last released, and its watts
        self._files = defaultdict(dict)  # by farm, then cluster: when it last released under it
        self._unsent_runs = defaultdict(set)  # by farm, as of a round that it may have recorded
        self._first_at = {}  # by hour: the sum that was the first to release any of it
        self._given = defaultdict(dict)  # by total, then farm: its watts, and their terms
        self._formed, self._draws = set(), {}
        self._last_round, self._news, self._steps = {}, {}, {}
        self._masked, self._below, self._checked, self._streams = {}, {}, {}, set()

    @contextmanager
    def listening(self):
        masked, apply, carry = Contribution.masked, Masks.apply, self.network.transit
        key_of, process = StandIns._key, stand_ins.unit_process
        seen, purposes, draws = [], [], defaultdict(list)

        def spy_on_masks(masks, watts, *rest):
            seen.append(watts)
            return apply(masks, watts, *rest)

        def spy_on_key(own, farm, quantity, step, factor):
            purposes.append((farm, factor))
            return key_of(own, farm, quantity, step, factor)

        def spy_on_draws(key, quantity, periods):
            drawn, (farm, factor) = process(key, quantity, periods), purposes.pop()
            for time, g in zip(periods.times.tolist(), drawn.tolist(), strict=True):
                draws[quantity.value, time].append((farm, factor, round(g, 9)))
            return drawn

        def spy_on_farm(contribution, batch, masks, attempt):
            draws.clear()
            offer, sent = contribution.offer, None
            try:
                sent = masked(contribution, batch, masks, attempt)
            finally:
                if contribution.unsaved:  # it may be on record all the same
                    self._note_first(contribution.unsaved.tables)
                    if batch.news:  # and is then repeated, even if the files have dropped its run
                        self._unsent_runs[offer.farm].update(self._runs(offer))
            self._masked[offer.farm, attempt] = 0 if sent is None else sent
            if sent is not None:
                self._note_batch(offer, batch, attempt, seen.pop(), sent, draws)
            return sent

        def transit(sender, receiver, message):
            self._note_sent(sender, receiver, message)
            return carry(sender, receiver, message)

        self.network.transit = transit
        with (
            patch.object(Contribution, "masked", spy_on_farm),
            patch.object(Masks, "apply", spy_on_masks),
            patch.object(StandIns, "_key", spy_on_key),
            patch.object(stand_ins, "unit_process", spy_on_draws),
        ):
            try:
                yield self
            except _Breach as breach:
                raise AssertionError(str(breach)) from breach
        for leak in self.observer.leaks():
            raise AssertionError(leak)

    def allow(self, farm, book):
        self.consents |= {(farm, cell.key, cell.watts) for cell in cells(book.tables())}

    def forgive(self, farm):
        """A restored farm may give another value where its first is in no total."""
        self.restored.add(farm)
        self._files.pop(farm, None)
        for name, key in list(self.released):
            if name == farm and not key[2] and (farm, key) not in self._formed:
                del self.released[name, key]
                self._latest.get((farm, key[1]), {}).pop(key[3], None)

    # What a farm gives

    def _note_first(self, tables):
        for cell in cells(tables):
            self._first_at.setdefault(cell.key[3] // HOUR, (cell.revision, cell.fleet))

    def _note_batch(self, offer, batch, attempt, plain, masked, draws):
        farm, fresh = offer.farm, []
        self._check_fleet(offer)
        self._note_first(batch.tables)
        news = batch.news
        claims = _names(news, news.sets(news.farms)) if news else [()] * len(plain)
        own = {} if news else self._offered(offer, batch)
        for cell, claim, watts, sent in zip(
            cells(batch.tables), claims, plain.tolist(), masked.tolist(), strict=True
        ):
            if farm not in cell.present:
                require(watts == sent == 0, f"{farm} added to a period whose set it is not in")
                continue
            require(sent != watts, f"{farm} sent a value unmasked")
            require(sent - watts not in self._streams, "a mask was used twice")
            self._streams.add(sent - watts)
            quantity, _, at, time = cell.key
            value, drawn = own.get((quantity, time), watts), draws.get((quantity, time), [])
            noise = 1e6 * sum(factor * g for _, factor, g in drawn)
            require(abs(watts - value - noise) < 2, f"{farm} sent more than a value and stand-ins")
            ratings = self._ratings(offer, cell)
            self._check_stand_ins(farm, cell, ratings, drawn)
            if at:
                self._check_round(offer, cell, ratings, claim, value)
            else:
                self._check_first(offer, cell, ratings, value)
            if self._note_value(farm, cell, value) and quantity == "forecast":
                fresh.append((cell.key, value))
            terms = self.observer.note_value(
                farm, quantity, time, value, [d[1:] for d in drawn], not at
            )
            self._note_given(offer, attempt, cell, watts, terms)
        self._files[farm][offer.timing.cluster] = offer.timing.clock
        for (_, step, at, time), watts in fresh:
            latest = self._latest.setdefault((farm, step), {})
            earlier = latest.get(time, (-math.inf,))[0] if at else -math.inf
            latest[time] = max(earlier, self._run_of(offer, time, watts, min)), watts

    def _offered(self, offer, batch):
        return {
            (table.quantity.value, time): watts
            for table in batch.tables
            for values in [offer[table.quantity].values]
            for time, watts in zip(values.times.tolist(), values.watts.tolist(), strict=True)
        }

    def _note_value(self, farm, cell, watts):
        """Rule 4. Returns whether the value is a new one."""
        key = cell.key
        is_first = (farm, key) not in self.released
        fleet, values = self.released.setdefault((farm, key), (cell.fleet, [watts]))
        require(fleet == cell.fleet, f"{farm} released one period for two fleets")
        if watts == values[-1]:
            return is_first
        allowed = farm in self.automatic or (farm, key, watts) in self.consents
        require(
            allowed and not key[2], f"{farm} released two values for one period without consent"
        )
        has_rounds = key[0] == "forecast" and (farm, key[1], key[3]) in self._last_round
        require(not has_rounds, "a forecast with rounds was corrected")
        self.corrections += 1
        values.append(watts)
        return True

    def _note_given(self, offer, attempt, cell, watts, terms):
        given = self._given[cell.key, cell.revision, cell.present, attempt]
        given[offer.farm] = watts, terms
        if len(given) == len(cell.present):
            self._formed |= {(farm, cell.key) for farm in given}
            self._formed.add((cell.key, cell.present, sum(watts for watts, _ in given.values())))
            all_terms = [term for _, terms in given.values() for term in terms]
            self.observer.note_total(cell.key[3], all_terms, self._metered(offer, cell))

    def _in_service(self, offer, time):
        """By its cluster file, or by an earlier one under which it released after that time."""
        ratings = fleet_at(offer.timing.cluster, time)
        for cluster, until in self._files[offer.farm].items():
            if time < until - 300:
                ratings |= {
                    f: max(mw, ratings.get(f, 0)) for f, mw in fleet_at(cluster, time).items()
                }
        return ratings

    def _metered(self, offer, cell):
        """A farm that was added after a period's first release is outside its fleet."""
        is_first = self._first_at[cell.key[3] // HOUR] == (cell.revision, cell.fleet)
        return cell.fleet.union(self._in_service(offer, cell.key[3]) if is_first else ())

    def _ratings(self, offer, cell):
        """Of the period's fleet; or None if they have changed since, and so are open to doubt."""
        time = cell.key[3]
        ratings = {
            f: mw for f, mw in fleet_at(offer.timing.cluster, time).items() if f in cell.fleet
        }
        files = {cluster for clusters in self._files.values() for cluster in clusters}
        earlier = (fleet_at(cluster, time) for cluster in files if cluster != offer.timing.cluster)
        is_same = all(old.get(f, mw) <= mw for old in earlier for f, mw in ratings.items())
        return ratings if is_same and ratings.keys() == cell.fleet else None

    def _check_stand_ins(self, farm, cell, ratings, drawn):
        quantity = cell.key[0]
        for missing, factor, g in drawn:
            before, first_g = self._draws.setdefault((farm, missing, cell.key), (factor, g))
            is_excused = factor > 1.5 * before or farm in self.restored
            require((factor, g) == (before, first_g) or is_excused, "a stand-in was redrawn")
            self._draws[farm, missing, cell.key] = factor, g
            if ratings:
                size = 0.2 if quantity == "forecast" else 0.07
                least = ratings[missing] * size / math.sqrt(len(ratings) - 2) / 1.5
                require(factor >= least - 1e-9, "a stand-in is too small")

    def _check_first(self, offer, cell, ratings, watts):
        (quantity, step, _, time), farm = cell.key, offer.farm
        cluster, clock = offer.timing.cluster, offer.timing.clock
        for other_step, times in self._steps.setdefault((farm, quantity), {}).items():
            if other_step != step and any(-step < time - t < other_step for t in times):
                is_allowed = (farm, cell.key, watts) in self.consents
                require(is_allowed, f"{farm} released the same time at two steps")
        self._steps[farm, quantity].setdefault(step, set()).add(time)
        require(len(cell.fleet) >= 3, "a fleet has under three farms")
        require(2 * len(cell.present) > len(cell.fleet), "a set is not most of the fleet")
        if ratings:
            require(is_most(ratings, cell.present), "a set is not most of the fleet")
            self._check_hidden(farm, ratings)
        serving = fleet_at(cluster, time)
        lacking, age = set(cell.absent) & set(serving), clock - time - step
        require(not any(s.required and s.name in lacking for s in cluster.sites), "required")
        if not lacking or (lacking <= set(offer.timing.without) and age >= 0):
            return
        settle, deadline = cluster.settle_seconds, cluster.deadline_seconds
        if settle and age >= settle:
            return
        if quantity == "forecast":
            is_near = age < 0 and time - time % HOUR - clock <= (cluster.outlook_seconds or 0) / 2
            require(settle and is_near, "a forecast went without a farm too early")
        else:
            require(deadline and age >= deadline, "an error went without a farm too early")
            require(offer.ledger.book.forecast.periods.holds(time), "deadline without a forecast")
            self.late += 1

    def _check_hidden(self, farm, ratings):
        """Rule 6."""
        is_allowed = self.network.privacy[farm].permissions.dominant
        require(is_allowed or farm not in unhidden(ratings), f"{farm} is dominant, and released")

    def _check_round(self, offer, cell, ratings, claim, watts):
        """Rule 5."""
        (_, step, at, time), farm, cluster = cell.key, offer.farm, offer.timing.cluster
        require(not cell.absent, "a round lacks a farm")
        require(time - time % HOUR >= at, "a round has an hour that had begun")
        if (farm, cell.key) in self._news:
            require(self._news[farm, cell.key] == claim, "a round was repeated changed")
            return
        firsts = self.totals["forecast", step, 0, time]
        require((cell.present, ()) in {total[1:3] for total in firsts}, "no exact first total")
        last = self._last_round.get((farm, step, time), -math.inf)
        require(at - last >= (cluster.updates_seconds or math.inf), "rounds came too often")
        require(2 * len(claim) > len(cell.present), "a round had too little news")
        if ratings:
            require(is_enough_news(ratings, claim), "a round had too little news")
            self._check_hidden(farm, ratings)
        latest = self._latest.get((farm, step), {})
        if farm in claim and farm not in self.restored:  # which has forgotten what it last gave
            issued = self._run_of(offer, time, watts, max)
            require(issued > latest[time][0], f"{farm} had no later run, and too little news")
            require(self._moved(offer, time, watts), f"{farm} hardly moved: too little news")
        self._last_round[farm, step, time], self._news[farm, cell.key] = at, claim
        self.rounds += 1

    def _runs(self, offer):
        runs = offer.forecasts.own or offer.forecasts.seen
        watts = np.rint(runs.forecast * 1e6).tolist()
        filed = zip(runs.issued.tolist(), runs.times.tolist(), watts, strict=True)
        return [*filed, *self._unsent_runs[offer.farm]]

    def _run_of(self, offer, time, watts, choose):
        issues = (issued for issued, t, w in self._runs(offer) if (t, w) == (time, watts))
        return choose(issues, default=-math.inf)

    def _moved(self, offer, time, watts):
        """Whether a run that gives this value moves the farm by 0.5%, at or before it and after."""
        cluster, runs = offer.timing.cluster, self._runs(offer)
        latest = self._latest[offer.farm, cluster.step_seconds]
        least_watts = 0.004999e6 * cluster.capacity_of([offer.farm])
        for run in (issued for issued, t, w in runs if (t, w) == (time, watts)):
            moved = [
                t // HOUR
                for issued, t, w in runs
                if issued == run and t in latest and abs(w - latest[t][1]) >= least_watts
            ]
            if moved and min(moved) <= time // HOUR <= max(moved):
                return True
        return False

    # What travels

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
        for cell in cells(tables):
            if cell in (totals := self.totals[cell.key]):
                continue
            self.healed += not cell.absent and any(total.absent for total in totals)
            totals.add(cell)
            if (cell.key, cell.present, cell.watts) not in self._formed:
                steps = self._steps.get((cell.present[0], "forecast"), {})
                is_carried_over = set(steps) - {cell.key[1]}
                require(is_carried_over, "a total is not the sum of what was released")
