"""Calls to a cluster's members, which find a live one by themselves."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import grpc

from windmesh.base.errors import InputError, WindmeshError
from windmesh.base.wording import suggestion
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.cluster.member import Member
from windmesh.model.fitted import Model
from windmesh.protocol.jobs import FitRequest, ModelRecord, Result
from windmesh.protocol.rosters import RosterNews
from windmesh.status.member import FitStatus, MemberStatus, ModelSummary
from windmesh_proto import calls
from windmesh_proto.codec import decode, encode
from windmesh_proto.routes import NotFoundError, Routes, UnreachableError

# These are slow to import, so only the calls that need them do.
if TYPE_CHECKING:
    from windmesh.planning.report import OutlookReport, OutlookRequest
    from windmesh.scoring.evaluation import Evaluation
    from windmesh.scoring.rolling import RollingEvaluation

T = TypeVar("T")

HEAD_START_SECONDS = 0.05  # for each member over the next, so that usually only one is dialled
RETRY_SECONDS = 0.2
SILENCE_SECONDS = 60.0  # a fit's stream has an update at least every second
EVALUATE_SECONDS = 600.0
OUTLOOK_SECONDS = 30.0
EXCHANGE_SECONDS = 30.0  # a large roster on a slow line, and the graph that it gives


class Client:
    """Acts with the identity in a member's folder. Each call opens its own connection."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self._cluster = member.cluster
        self._routes = Routes(member)

    async def status(self, name: str) -> MemberStatus:
        try:
            return await self._call(name, "GetStatus", calls.StatusCall(), MemberStatus)
        except UnreachableError as error:
            raise await self._routes.diagnosed(name, error) from None

    async def clock_lead(self, farm: str) -> float | None:
        """How far the clock of a farm with no inbound port is ahead of ours, if it answers."""
        question = calls.Question(farm, f"/{calls.CONTROL}/GetStatus", encode(calls.StatusCall()))
        try:
            answer = await self._routes.ask(question, self._cluster.failure_seconds)
        except WindmeshError:
            return None
        return answer.clock - time.time()

    async def survey(self) -> dict[str, MemberStatus | str]:
        """Every member's status, or why there is none."""

        async def ask(name: str) -> MemberStatus | str:
            try:
                return await self.status(name)
            except WindmeshError as error:
                return str(error)

        names = self._cluster.members
        return dict(zip(names, await asyncio.gather(*map(ask, names)), strict=True))

    async def model(self, node: str | None = None, fit_id: str = "") -> Model:
        """The model in service, or that of an earlier fit: at `node`, or at the best-informed."""
        names, call = await self._sources(node), calls.ModelCall(fit_id)
        return (await self._first_answer(names, "GetModel", call, ModelRecord)).model

    async def models(self, node: str | None = None) -> tuple[ModelSummary, ...]:
        name, *_ = await self._sources(node)
        return (await self._call(name, "ListModels", calls.ListCall(), calls.ModelList)).models

    async def hold(self, call: calls.HoldCall, node: str | None = None) -> MemberStatus:
        """Returns the status of the member that took it, from which it spreads."""
        names = await self._sources(node)
        if node and not self._routes.is_direct(node):
            # It can't tell who asks through a peer. So another takes the hold, of the same model.
            if not call.release:
                model = await self.model(node, call.fit_id)
                call = replace(call, fit_id=model.provenance.fit_id)
            names = await self._sources(None)
        direct = filter(self._routes.is_direct, names)
        return await self._first_answer(direct, "Hold", call, MemberStatus)

    async def held(self) -> str:
        """The fit whose model is held in service; empty if there is none, or nobody answers."""
        try:
            hold = (await self.status(await self._entrance())).hold
        except UnreachableError:
            return ""
        return hold.fit_id if hold else ""

    async def outlook(
        self, request: "OutlookRequest | None" = None, node: str | None = None
    ) -> "OutlookReport":
        """From `node`, or from the first live node that has one which has not run out.

        Each node has its own audit trail. For a past outlook, this member's own is asked first,
        and then the DCC's.

        The caller's past imbalance and outages go only to `node`, the DCC or its own node.
        """
        from windmesh.planning.report import MOST_SERVED_SCENARIOS, OutlookReport, OutlookRequest

        call = request or OutlookRequest()
        call.check(self._cluster.step_seconds, MOST_SERVED_SCENARIOS)
        error: WindmeshError | None = None
        names = await self._sources(node)
        if node is None and call.rest and (call.rest.past or call.rest.outages):
            names = [name for name in names if name in (DCC, self._member.name)]
            if not names:
                raise UnreachableError(
                    "the DCC gives no answer, and no farm gets the imbalance or the outages "
                    "unasked. To let one see them and answer, name it with --node."
                )
        if call.at is not None:
            names.sort(key=lambda name: (name != self._member.name, name != DCC))
        stale: OutlookReport | None = None
        for name in names:
            try:
                report = await self._call(name, "GetOutlook", call, OutlookReport, OUTLOOK_SECONDS)
            except (UnreachableError, NotFoundError) as failure:
                error = error or failure
                continue
            if report.replayed or not report.run_out:
                return report
            stale = stale or report
        if stale:
            return stale
        raise error or self._nobody()

    async def evaluate(self, call: calls.EvaluateCall) -> "Evaluation":
        from windmesh.scoring.evaluation import Evaluation

        return await self._backtest("Evaluate", call, Evaluation)

    async def evaluate_rolling(self, call: calls.RollingCall) -> "RollingEvaluation":
        from windmesh.scoring.rolling import RollingEvaluation

        return await self._backtest("EvaluateRolling", call, RollingEvaluation)

    async def fit(
        self,
        request: FitRequest,
        on_progress: Callable[[FitStatus, bool], None] = lambda running, queued: None,
    ) -> Model:
        """Run a fit and return its model. If the member that we watch dies, another takes over."""
        request.check(self._cluster)
        call, loop = calls.FitCall(secrets.token_hex(6), request), asyncio.get_running_loop()
        started, lost_at = False, loop.time()

        def report(running: FitStatus) -> None:
            nonlocal started, lost_at
            started, lost_at = started or running.id == call.fit_id, loop.time()
            on_progress(running, running.id != call.fit_id)

        while True:
            try:
                return await self._watch(await self._entrance(), call, report)
            except UnreachableError as error:
                if loop.time() - lost_at < self._cluster.patience_seconds:
                    await asyncio.sleep(RETRY_SECONDS)
                elif started:
                    raise WindmeshError(
                        f"lost touch with fit {call.fit_id}, which goes on when farms return: "
                        f"{error}"
                    ) from None
                else:
                    raise

    async def exchange(self, name: str, news: RosterNews) -> RosterNews:
        """Tell a member our news of rosters, and hear its own."""
        return await self._call(
            name, "Exchange", news, RosterNews, EXCHANGE_SECONDS, service=calls.ROSTERS
        )

    async def _backtest(self, method: str, call: object, reply: type[T]) -> T:
        names = await self._sources(None)
        farms = [name for name in names if name != DCC and self._routes.is_direct(name)]
        return await self._first_answer(farms, method, call, reply, EVALUATE_SECONDS)

    async def _watch(
        self, name: str, call: calls.FitCall, report: Callable[[FitStatus], None]
    ) -> Model:
        async with await self._routes.channel(name) as channel:
            method: Any = channel.unary_stream(f"/{calls.CONTROL}/Fit")
            stream, update = method(encode(call)), calls.FitUpdate(None)
            try:
                while not (outcome := update.outcome):
                    data = await asyncio.wait_for(stream.read(), SILENCE_SECONDS)
                    if not isinstance(data, bytes):
                        raise UnreachableError(f"{name} stopped during the fit")
                    if (update := decode(calls.FitUpdate, data)).running:
                        report(update.running)
            except TimeoutError:
                raise UnreachableError(f"{name} went silent during the fit") from None
            except grpc.aio.AioRpcError as error:
                raise self._routes.failure(name, error) from None
        if outcome.failed:
            kind = InputError if outcome.result is Result.BAD_INPUT else WindmeshError
            raise kind(f"the fit failed: {outcome.message}")
        # The paper's method gives each node its own model, and the DCC's is the one to use.
        for source in (DCC, name) if call.request.method == "paper" else (name,):
            try:
                return await self.model(source, call.fit_id)
            except (UnreachableError, NotFoundError):
                continue
        try:
            return await self.model(None, call.fit_id)
        except NotFoundError as error:
            raise UnreachableError(str(error)) from None

    async def _entrance(self) -> str:
        """The first member to answer that is a farm or has a link to one."""
        farms = self._cluster.farms

        async def knock(place: int, name: str) -> str:
            await asyncio.sleep(place * HEAD_START_SECONDS)
            status = await self.status(name)
            if name not in farms and not set(status.links).intersection(farms):
                raise UnreachableError(f"{name} is up, but has no link to any farm")
            return name

        ranked = (DCC, COORDINATOR, *self._cluster.topology.by_centrality)
        order = filter(self._routes.is_direct, ranked)
        tasks = [asyncio.create_task(knock(*entry)) for entry in enumerate(order)]
        reasons: list[str] = []
        try:
            for answer in asyncio.as_completed(tasks):
                try:
                    return await answer
                except UnreachableError as error:
                    reasons.append(str(error))
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        raise self._nobody(reasons)

    async def _sources(self, node: str | None) -> list[str]:
        """`node`, or the live nodes by the age of their models, with the DCC first among equals."""
        if node is not None:
            if node not in self._cluster.members:
                hint = suggestion(node, self._cluster.members)
                raise InputError(f"{node!r} is not a member. `windmesh status` lists them.{hint}")
            return [node]
        survey = await self.survey()
        live = [s for s in survey.values() if not isinstance(s, str) and s.name != COORDINATOR]
        if not live:
            raise self._nobody([why for why in survey.values() if isinstance(why, str)])
        is_direct = self._routes.is_direct
        live.sort(key=lambda s: (s.model_rank, s.name == DCC, is_direct(s.name)), reverse=True)
        return [status.name for status in live]

    async def _first_answer(
        self,
        names: Iterable[str],
        method: str,
        request: object,
        reply: type[T],
        seconds: float | None = None,
    ) -> T:
        """Ask each in turn, until one is up and has what is asked for."""
        error: WindmeshError | None = None
        for name in names:
            try:
                return await self._call(name, method, request, reply, seconds)
            except (UnreachableError, NotFoundError) as failure:
                error = error or failure
        raise error or self._nobody()

    async def _call(
        self,
        name: str,
        method: str,
        request: object,
        reply: type[T],
        seconds: float | None = None,
        service: str = calls.CONTROL,
    ) -> T:
        path, seconds = f"/{service}/{method}", seconds or self._cluster.failure_seconds
        return decode(reply, await self._routes.call(name, path, encode(request), seconds))

    def _nobody(self, reasons: Sequence[str] = ()) -> UnreachableError:
        example = f" ({reasons[0]})" if reasons else ""
        return UnreachableError(
            f"no farm can be reached{example}. Start them with `windmesh node`, or look for the "
            f"cause with `windmesh doctor {self._member.folder}`."
        )
