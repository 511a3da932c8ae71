"""Calls to a cluster's members, which find a live one by themselves."""

import asyncio
import secrets
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import grpc

from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.clocks import TOLERANCE_SECONDS, describe_lead
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.cluster.member import Member
from windmesh.cluster.settings_file import suggestion
from windmesh.model.fitted import Model
from windmesh.planning.report import MOST_SERVED_SCENARIOS, OutlookReport, OutlookRequest
from windmesh.protocol.jobs import FitRequest, ModelRecord, Result
from windmesh.protocol.rosters import RosterNews
from windmesh.protocol.status import FitStatus, MemberStatus, ModelSummary
from windmesh.scoring.evaluation import Evaluation
from windmesh.scoring.rolling import RollingEvaluation
from windmesh_proto import calls
from windmesh_proto.channels import reach
from windmesh_proto.codec import decode, encode
from windmesh_proto.lookups import UnknownHostError
from windmesh_proto.remote_clock import clock_lead

T = TypeVar("T")

HEAD_START_SECONDS = 0.05  # for each member over the next, so that usually only one is dialled
RETRY_SECONDS = 0.2
SILENCE_SECONDS = 60.0  # a fit's stream has an update at least every second
EVALUATE_SECONDS = 600.0
OUTLOOK_SECONDS = 30.0
EXCHANGE_SECONDS = 30.0  # a large roster on a slow line, and the graph that it gives


class UnreachableError(WindmeshError):
    """A member gave no answer. Another may."""


class NotFoundError(WindmeshError):
    """A member doesn't hold what was asked for. Another may."""


class Client:
    """Acts with the identity in a member's folder. Each call opens its own connection."""

    def __init__(self, member: Member) -> None:
        self._member = member
        self._cluster = member.cluster

    async def status(self, name: str) -> MemberStatus:
        try:
            return await self._call(name, "GetStatus", calls.StatusCall(), MemberStatus)
        except UnreachableError as error:
            if not str(error).endswith((_CLOSED, _UNTRUSTED)):
                raise
            address = self._cluster.addresses[name]
            lead = await clock_lead(address, self._cluster.failure_seconds)
            if lead is None or abs(lead) <= TOLERANCE_SECONDS:
                raise
            raise UnreachableError(
                f"{name} at {address}: TLS failed, and its clock is {describe_lead(lead)} this "
                "machine's"
            ) from None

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
        error: WindmeshError | None = None
        for name in await self._sources(node):
            try:
                record = await self._call(name, "GetModel", calls.ModelCall(fit_id), ModelRecord)
                return record.model
            except (UnreachableError, NotFoundError) as failure:
                error = error or failure
        raise error or self._nobody()

    async def models(self, node: str | None = None) -> tuple[ModelSummary, ...]:
        name, *_ = await self._sources(node)
        return (await self._call(name, "ListModels", calls.ListCall(), calls.ModelList)).models

    async def hold(self, call: calls.HoldCall, node: str | None = None) -> MemberStatus:
        """Returns the status of the member that took it, from which it spreads."""
        error: WindmeshError | None = None
        for name in await self._sources(node):
            try:
                return await self._call(name, "Hold", call, MemberStatus)
            except (UnreachableError, NotFoundError) as failure:
                error = error or failure
        raise error or self._nobody()

    async def held(self) -> str:
        """The fit whose model is held in service; empty if there is none, or nobody answers."""
        try:
            hold = (await self.status(await self._entrance())).hold
        except UnreachableError:
            return ""
        return hold.fit_id if hold else ""

    async def outlook(
        self, request: OutlookRequest | None = None, node: str | None = None
    ) -> OutlookReport:
        """From `node`, or from the first live node that has one."""
        call = request or OutlookRequest()
        call.check(self._cluster.step_seconds, MOST_SERVED_SCENARIOS)
        error: WindmeshError | None = None
        for name in await self._sources(node):
            try:
                return await self._call(name, "GetOutlook", call, OutlookReport, OUTLOOK_SECONDS)
            except (UnreachableError, NotFoundError) as failure:
                error = error or failure
        raise error or self._nobody()

    async def evaluate(self, call: calls.EvaluateCall) -> Evaluation:
        return await self._backtest("Evaluate", call, Evaluation)

    async def evaluate_rolling(self, call: calls.RollingCall) -> RollingEvaluation:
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

    async def _backtest(self, method: str, call: object, reply: type[T]) -> T:
        error: WindmeshError | None = None
        for name in await self._sources(None):
            if name != DCC:
                try:
                    return await self._call(name, method, call, reply, EVALUATE_SECONDS)
                except (UnreachableError, NotFoundError) as failure:
                    error = error or failure
        raise error or self._nobody()

    async def exchange(self, name: str, news: RosterNews) -> RosterNews:
        """Tell a member our news of rosters, and hear its own."""
        return await self._call(
            name, "Exchange", news, RosterNews, EXCHANGE_SECONDS, service=calls.ROSTERS
        )

    async def _watch(
        self, name: str, call: calls.FitCall, report: Callable[[FitStatus], None]
    ) -> Model:
        async with await self._reach(name) as channel:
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
                raise self._explain(name, error) from None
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

        order = (DCC, COORDINATOR, *self._cluster.topology.by_centrality)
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
        live.sort(key=lambda s: (s.model_rank, s.name == DCC), reverse=True)
        return [status.name for status in live]

    async def _call(
        self,
        name: str,
        method: str,
        request: object,
        reply: type[T],
        seconds: float | None = None,
        service: str = calls.CONTROL,
    ) -> T:
        async with await self._reach(name) as channel:
            call: Any = channel.unary_unary(f"/{service}/{method}")
            try:
                data = await call(encode(request), timeout=seconds or self._cluster.failure_seconds)
            except grpc.aio.AioRpcError as error:
                raise self._explain(name, error) from None
        return decode(reply, data)

    async def _reach(self, name: str) -> grpc.aio.Channel:
        try:
            return await reach(self._member, name)
        except UnknownHostError as error:
            raise UnreachableError(f"{name} at {self._cluster.addresses[name]}: {error}") from None

    def _explain(self, name: str, error: grpc.aio.AioRpcError) -> WindmeshError:
        details = error.details() or error.code().name
        match error.code():
            case grpc.StatusCode.INVALID_ARGUMENT:
                return InputError(details)
            case grpc.StatusCode.NOT_FOUND:
                return NotFoundError(details)
            case grpc.StatusCode.PERMISSION_DENIED | grpc.StatusCode.FAILED_PRECONDITION:
                return WindmeshError(f"{name} refused: {details}")
        why = explain(error)
        if why == _WRONG_NAME and name in self._member.identity.revoked:
            why = "its certificate is revoked"
        return UnreachableError(f"{name} at {self._cluster.addresses[name]}: {why}")

    def _nobody(self, reasons: Sequence[str] = ()) -> UnreachableError:
        example = f" ({reasons[0]})" if reasons else ""
        return UnreachableError(
            f"no farm can be reached{example}. Start them with `windmesh node`, or look for the "
            f"cause with `windmesh doctor {self._member.folder}`."
        )


def explain(error: grpc.aio.AioRpcError) -> str:
    """Why a call got no answer, in a few words."""
    details = error.details() or error.code().name
    if error.code() is grpc.StatusCode.DEADLINE_EXCEEDED:
        return "no answer in time"
    for sign, meaning in _FAILURES.items():
        if sign in details.lower():
            return meaning
    return details


_WRONG_NAME = "another member's certificate answers there"
_UNTRUSTED = "its certificate has expired or is from another authority"
_CLOSED = "it closed the connection: it has stopped, or refuses our certificate"
_FAILURES = {
    "connection refused": "nothing listens there",
    "handshake read failed": "no answer in time",
    "errors resolving": "the host name is unknown",
    "dns resolution": "the host name is unknown",
    "certificate_verify_failed": _UNTRUSTED,
    "verification check failed": _WRONG_NAME,
    "no route to host": "there is no route to the host",
    "network is unreachable": "there is no route to the host",
    "socket closed": _CLOSED,
}
