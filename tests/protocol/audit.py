"""Keeps every masked value and every total that is ever sent, and checks the privacy rules on them.

It listens to the wire, and sees what each farm puts under its masks. It reads no privacy record.
"""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np

from windmesh.cluster.fleet import COORDINATOR, DCC, MIN_FARMS
from windmesh.protocol import waves
from windmesh.protocol.ledger.contribution import Contribution
from windmesh.protocol.ledger.history import Excerpt
from windmesh.protocol.ledger.recent import RecentTotals
from windmesh.protocol.masks import Masks
from windmesh.protocol.messages import Down, Up

QUANTITIES = ("forecast", "error")


def cells(book):
    """(quantity, time, set, watts, revision) for each entry."""
    for quantity, entries in zip(QUANTITIES, book, strict=True):
        names = np.array(entries.farms, object)
        sets = [tuple(names[row]) for row in entries.sets(entries.farms)]
        columns = entries.times.tolist(), sets, entries.watts.tolist(), entries.revisions.tolist()
        for cell in zip(*columns, strict=True):
            yield quantity, *cell


class Audit:
    """consents: (farm, quantity, time, watts) that an owner has allowed.
    automatic: the farms whose owners allow every correction.
    """

    def __init__(self, network):
        self.network = network
        self.consents, self.automatic = set(), set()
        self.released = {}  # by (farm, quantity, time): its set, and each value in turn
        self.totals = {}  # by (quantity, time): its set, and every total seen
        self.corrections = 0
        self._masked, self._below, self._checked = {}, {}, {}

    @contextmanager
    def listening(self):
        masked, apply, carry, seen = Contribution.masked, Masks.apply, self.network.transit, []

        def spy_on_masks(masks, watts, *rest):
            seen.append(watts)
            return apply(masks, watts, *rest)

        def spy_on_farm(contribution, request):
            reply = masked(contribution, request)
            farm = contribution._context.name
            self._masked[farm, contribution._attempt] = reply.watts
            self._note_values(farm, request.batch, seen.pop(), reply.watts)
            return reply

        def transit(sender, receiver, message):
            self._note_sent(sender, receiver, message)
            return carry(sender, receiver, message)

        self.network.transit = transit
        with (
            patch.object(Contribution, "masked", spy_on_farm),
            patch.object(Masks, "apply", spy_on_masks),
        ):
            yield self

    def allow(self, farm, book):
        self.consents |= {(farm, q, time, watts) for q, time, _, watts, _ in cells(book)}

    def _note_values(self, farm, batch, plain, masked):
        for (quantity, time, farms, *_), watts, sent in zip(
            cells(batch), plain, masked, strict=True
        ):
            if farm not in farms:
                assert watts == sent == 0, f"{farm} added to a period whose set it is not in"
                continue
            assert len(farms) >= MIN_FARMS
            assert sent != watts, f"{farm} sent a value unmasked"
            first, values = self.released.setdefault((farm, quantity, time), (farms, [watts]))
            assert first == farms, f"{farm} released one period under two sets"
            if watts != values[-1]:
                allowed = farm in self.automatic or (farm, quantity, time, watts) in self.consents
                assert allowed, f"{farm} released two values for one period without consent"
                self.corrections += 1
                values.append(watts)

    def _note_sent(self, sender, receiver, message):
        match message:
            case Up(attempt, step, waves.MaskedSum(watts=watts)):
                self._below.setdefault((receiver, attempt, step), []).append(watts)
                own = watts - sum(self._below.get((sender, attempt, step), ()))
                assert (own == self._masked.get((sender, attempt), 0)).all(), "a value went unseen"
            case Up(reply=Excerpt() as excerpt) | Down(request=waves.Install(excerpt)):
                assert receiver not in (DCC, COORDINATOR), "the ledger left the farms"
                if self._checked.setdefault(id(excerpt), (excerpt, message))[1] is message:
                    self._note_totals(excerpt.book)
            case RecentTotals():
                assert self.network.cluster.outlook_seconds, "totals were shown without consent"
                assert receiver != COORDINATOR

    def _note_totals(self, book):
        for quantity, time, farms, watts, _ in cells(book):
            first, totals = self.totals.setdefault((quantity, time), (farms, set()))
            # Only --without can make two sets that share no farm, and those give nothing away.
            assert first == farms or not set(first) & set(farms), (
                "one period has totals of two sets"
            )
            if watts not in totals:
                latest = sum(self.released[farm, quantity, time][1][-1] for farm in farms)
                corrected = any(len(self.released[f, quantity, time][1]) > 1 for f in farms)
                assert watts == latest or corrected, "a total is not the sum of what was released"
                totals.add(watts)
