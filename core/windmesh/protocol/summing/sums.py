"""A farm's part in sums. It starts one when it has news, or when a fit that it leads wants one.

A sum has no leader but its root, and no state but the ledger and the records. So one that breaks
off is simply started again, by whichever farm's turn comes first.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

from windmesh.base.errors import PeerError, WindmeshError
from windmesh.base.troubles import Code, Trouble
from windmesh.cluster.fleet import DCC
from windmesh.data.periods import EARLIEST
from windmesh.privacy.contribution import Contribution
from windmesh.privacy.masks import Masks, Signer
from windmesh.protocol import messages as m
from windmesh.protocol import waves
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.events import FilesRead, ReadFiles
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import FitRequest, Outcome
from windmesh.protocol.lane import RETRY_SECONDS, STARTUP_SECONDS, Lane, RefusalError
from windmesh.protocol.root import Root
from windmesh.protocol.summing import script
from windmesh.protocol.summing.farm import Farm
from windmesh.protocol.summing.news import News
from windmesh.protocol.tree import Tree

PAUSE_SECONDS = 1.0  # between sums, which bounds their rate
LONGEST_PAUSE_SECONDS = 4.0  # after many that broke off
FAILED_PAUSE_SECONDS = 30.0  # after one that would fail again
STAGGER_SECONDS, ALL_TURNS_SECONDS = 0.05, 1.0  # so that usually one farm starts, not all
READING_SECONDS = 2.0  # a farm whose files take longer answers from those that it had


@dataclass(frozen=True)
class SumWanted:
    """A fit's wish for a sum. `done` gets the Census, or the Outcome of a sum that failed."""

    request: FitRequest | None
    done: Callable[[object], None]


class Sums(Lane):
    """A farm's lane for sums. Only with `outlook` does it start them unasked."""

    def __init__(self, context: Context, gossip: Gossip, farm: Farm) -> None:
        super().__init__(context)
        self.farm = farm
        self._gossip = gossip
        self._news = News(context, farm)
        self._wanted: SumWanted | None = None
        self._sending: tuple[Contribution, Masks] | None = None
        self._must_inspect = True
        self._breaks = 0
        self._idle_until = context.now + STARTUP_SECONDS
        self._turn, self._next_inspection, self._reading = (
            Timer(context),
            Timer(context),
            Timer(context),
        )

    def want(self, wanted: SumWanted | None) -> None:
        """Ask for a sum on behalf of a fit. None withdraws the wish."""
        self._wanted = wanted
        if wanted and not self.tree:
            self._lead()

    def files_read(self, files: FilesRead) -> None:
        self._news.note_change(changed_from := self.farm.readings.take(files))
        self._must_inspect |= changed_from is not None or bool(files.problem or self.farm.problem)
        if self.tree and self._reading.action:
            self._answer_survey(self.tree)
        elif self._context.cluster.outlook_seconds and self._must_inspect:
            self._must_inspect = False
            self._news.inspect()
            self._plan_inspection()
            self._plan_sum()

    def inspect_again(self) -> None:
        """Have the files read and inspected, since time alone may have brought news."""
        if self._context.cluster.outlook_seconds:
            self._must_inspect = True
            self._context.outbox.append(ReadFiles())

    def link_changed(self, peer: str) -> None:
        if is_up := peer in self._context.links:
            self._news.add(EARLIEST)  # the two sides may each have what the other lacks
        else:
            self._news.add()
            self.link_lost(peer)
        self.farm.link_changed(peer, is_up)
        self._plan_inspection()
        self._plan_sum()

    def reconfigure(self, signer: Signer | None) -> None:
        self.farm.reconfigure(signer)
        self._news, self._must_inspect = News(self._context, self.farm), True
        self.abort("a new cluster file")
        self._turn.cancel()
        self._idle_until = self._context.now + STARTUP_SECONDS  # for the others to have it too
        self._plan_sum()

    def receive(self, peer: str, message: m.AttemptMessage) -> None:
        if not isinstance(message, m.Close):
            super().receive(peer, message)
        elif self.tree and message.attempt == self.tree.attempt and peer == self.tree.parent:
            self._close(self.tree, message)
        elif message.totals:  # the next sum has overtaken it
            self._gossip.share(message.totals, self._context.links - {peer})

    # When to start

    def _plan_inspection(self) -> None:
        """Set the timer for the next inspection."""
        if self._context.cluster.outlook_seconds:
            self._next_inspection.set(self._news.seconds_to_next(), self.inspect_again)

    def _plan_sum(self) -> None:
        """Set the timer for a sum, if one is wanted or there is news. Central farms go first."""
        context, order = self._context, self._context.cluster.topology.by_centrality
        if self.tree or self._turn.action:
            return
        if self._wanted:
            self._turn.set(self._pause(), self._lead)
        elif context.cluster.outlook_seconds and self._news.since is not None:
            turn = order.index(context.name) * min(STAGGER_SECONDS, ALL_TURNS_SECONDS / len(order))
            self._turn.set(max(self._idle_until - context.now, 0) + turn, self._lead)

    def _pause(self) -> float:
        """The seconds to wait, which double with each attempt in a row that has broken off."""
        if not self._breaks:
            return 0
        return min(RETRY_SECONDS * 2.0**self._breaks, LONGEST_PAUSE_SECONDS)

    def _lead(self) -> None:
        """Begin an attempt, as its root."""
        context, wanted = self._context, self._wanted
        if not wanted and not context.links:
            return
        tree = self._join(m.Invite(self._next_attempt(), None, context.name), parent=None)
        context.log(f"{tree.attempt} begun", logging.DEBUG)
        request = wanted.request if wanted else None
        steps = script.run(self.farm, self._gossip, tree.attempt, request, self._news.routine_start)
        self.root = Root(context, tree, steps, lambda end: self._ended(tree, wanted, end))
        tree.grow()

    def _ended(self, tree: Tree, wanted: SumWanted | None, end: script.Summed | Outcome) -> None:
        """The script that this farm ran as the root is over."""
        if is_awaited := wanted is not None and wanted is self._wanted:
            self._wanted = None
        if isinstance(end, Outcome):
            if is_awaited:
                self.abort(end.message)
            else:
                self._fail(end.message)
        else:
            self._context.log(f"{tree.attempt} done", logging.DEBUG)
            if end.census.has_more_rounds:
                self._news.add()
            self._close(tree, end.close)
        if wanted and is_awaited:
            wanted.done(end if isinstance(end, Outcome) else end.census)

    # An attempt

    def _join(self, invite: m.Invite, parent: str | None) -> Tree:
        self._turn.cancel()
        self._news.sum_abandoned()
        return super()._join(invite, parent)

    def _quit(self) -> None:
        super()._quit()
        self._sending = None
        self._reading.cancel()

    def _close(self, tree: Tree, close: m.Close) -> None:
        context = self._context
        for child in tree.children:
            context.send(child, close)
        self._quit()
        if close.totals:
            self._gossip.share(close.totals, [DCC])
        self._news.sum_closed()
        if self.farm.conclude(close):
            self._news.add(EARLIEST)
        context.report("sum", None)
        self._breaks, self._idle_until = 0, context.now + PAUSE_SECONDS
        self._plan_sum()

    def _aborted(self, attempt: m.Attempt, was_root: bool, blocked: bool) -> None:
        self._news.sum_abandoned()
        self._news.add()
        self._breaks = min(self._breaks + 1, 10)
        pause = FAILED_PAUSE_SECONDS if blocked else self._pause()
        self._idle_until = max(self._idle_until, self._context.now + pause)
        self._plan_sum()

    def _fail(self, message: str) -> None:
        self._context.report("sum", Trouble.of(Code.SUM_FAILED, error=message.rstrip(".")))
        self.farm.stand_aside(message)
        self.abort(message, blocked=True)

    def _check(self, request: waves.Request) -> None:
        if not isinstance(request, waves.SumRequest):
            raise PeerError(f"a sum has no {type(request).__name__} request")

    def _work(self, tree: Tree, request: waves.Request) -> None:
        name, farm = self._context.name, self.farm
        reply: waves.Reply | None = None
        match request, self._sending:
            case waves.Survey(), _:
                self._context.outbox.append(ReadFiles())
                self._reading.set(READING_SECONDS, lambda: self._answer_survey(tree, True))
                return
            case waves.Compare(holder), _ if holder == name:
                reply = farm.ledger.contents()
            case waves.Fetch(holder), _ if holder == name:
                reply = farm.ledger.excerpt(request.wanted())
            case waves.Install(excerpt, farms), _ if name in farms or not farms:
                farm.add(excerpt)
            case waves.OfferKeys(farms), (_, masks) if name in farms:
                reply = waves.Keys((masks.key,))
            case waves.OfferRound(at), (contribution, _):
                reply = waves.RoundReports((self._news.round_report(contribution, at),))
            case waves.Contribute(), (contribution, masks) if name in request.farms:
                reply = self._contribute(tree.attempt, request, contribution, masks)
        tree.answer(reply)

    def _contribute(
        self,
        attempt: m.Attempt,
        request: waves.Contribute,
        contribution: Contribution,
        masks: Masks,
    ) -> waves.MaskedSum | None:
        try:
            if request.keys:
                masks.accept(request.keys, self._context.clock)
            watts = contribution.masked(request.batch, masks, repr(attempt).encode())
        except WindmeshError as error:
            self.farm.note_refusal(contribution, error)
            raise RefusalError(str(error)) from None
        return None if watts is None else waves.MaskedSum(1, watts, masks.ring)

    def _answer_survey(self, tree: Tree, is_reading: bool = False) -> None:
        survey = tree.request
        assert isinstance(survey, waves.Survey)
        self._reading.cancel()
        self._must_inspect = False
        found = self._news.inspect(survey)
        masks = self.farm.masks()
        self._sending = None
        if found.offer:
            self._sending = Contribution(self.farm.privacy, found.offer), masks
        report = replace(
            self.farm.report(found, survey.start),
            is_reading=is_reading,
            news_since=self._news.since,
            has_new_run=self._news.has_new_run,
        )
        self._plan_inspection()
        tree.answer(waves.Inventory((report,)))
