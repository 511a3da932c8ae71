"""The Control service: fits, status, models, the outlook and backtests."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import replace
from importlib.metadata import version
from typing import TypeVar

import grpc

from windmesh.base.errors import InputError, PeerError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC, Role
from windmesh.cluster.identity import Peer
from windmesh.cluster.member import Member
from windmesh.data.series import Series
from windmesh.model.reserve import CONFIDENCE
from windmesh.planning.report import OutlookReport, OutlookRequest
from windmesh.protocol.events import Hold, Submit
from windmesh.protocol.jobs import ModelRecord
from windmesh.protocol.node import NodeMachine
from windmesh.scoring.evaluation import Evaluation, backtest
from windmesh.scoring.rolling import RollingEvaluation, rolling_backtest
from windmesh.status.machine import fit_status, status_of, summarise
from windmesh.status.member import MemberStatus
from windmesh_node.mesh.access import Rpc, caller
from windmesh_node.mesh.stream import Traffic
from windmesh_node.outlook.outlooks import Outlooks
from windmesh_node.runner import Runner
from windmesh_proto import calls
from windmesh_proto.codec import decode, encode
from windmesh_proto.frames import PROTOCOL
from windmesh_proto.routes import NotFoundError, UnreachableError

T = TypeVar("T")

UPDATE_SECONDS = 0.1
_CODES = {
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    PeerError: grpc.StatusCode.INVALID_ARGUMENT,
    NotFoundError: grpc.StatusCode.NOT_FOUND,
    UnreachableError: grpc.StatusCode.UNAVAILABLE,
    WindmeshError: grpc.StatusCode.FAILED_PRECONDITION,
}


class Control:
    """Answers the calls of commands and other programs. Only a farm has a ledger to evaluate on.

    describe: adds to a status what the state machine does not know, such as the roster.
    """

    def __init__(
        self,
        member: Member,
        runner: Runner,
        traffic: Traffic,
        describe: Callable[[MemberStatus], MemberStatus],
        outlooks: Outlooks,
    ) -> None:
        self._describe = describe
        self._traffic = traffic
        self._member = member
        self._runner = runner
        self._machine = runner.machine
        self._software = version("windmesh")
        self._evaluating = asyncio.Lock()
        self._reporting, self._drawing = asyncio.Lock(), asyncio.Lock()
        self._outlooks = outlooks

    def handler(self) -> grpc.GenericRpcHandler:
        unary, streaming = grpc.unary_unary_rpc_method_handler, grpc.unary_stream_rpc_method_handler
        methods: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
            "Fit": streaming(self._method(calls.FitCall, self._fit)),
            "GetStatus": unary(self._method(calls.StatusCall, self._get_status)),
            "GetModel": unary(self._method(calls.ModelCall, self._get_model)),
            "ListModels": unary(self._method(calls.ListCall, self._list_models)),
            "Hold": unary(self._method(calls.HoldCall, self._hold)),
            "GetOutlook": unary(self._method(OutlookRequest, self._get_outlook)),
            "Evaluate": unary(self._method(calls.EvaluateCall, self._evaluate)),
            "EvaluateRolling": unary(self._method(calls.RollingCall, self._evaluate_rolling)),
        }
        return grpc.method_handlers_generic_handler(calls.CONTROL, methods)

    def status(self) -> MemberStatus:
        return replace(
            self._describe(status_of(self._machine)),
            software=self._software,
            protocol=PROTOCOL,
            certificate_expires_at=int(self._member.identity.expires_at),
            sent_messages=self._traffic.sent_messages.total(),
            sent_bytes=self._traffic.sent_bytes.total(),
        )

    def record(self, fit_id: str = "") -> ModelRecord:
        """The model in service, or that of an earlier fit or a recent trial."""
        name, gossip = self._member.name, self._machine.gossip
        if trial := gossip.trials.get(fit_id):
            return trial
        if not gossip.record:
            raise NotFoundError(f"{name} has no model yet. Make one with `windmesh fit`.")
        if fit_id in ("", gossip.record.version.fit_id):
            return gossip.record
        for record in gossip.models():
            if record.version.fit_id == fit_id:
                return record
        raise NotFoundError(
            f"{name} keeps no model of fit {fit_id!r}. `windmesh model --list` shows those it has."
        )

    def _method(
        self, kind: type[T], answer: Callable[[T, Peer, Rpc], Awaitable[object]]
    ) -> Callable[[bytes, Rpc], Awaitable[bytes | None]]:
        async def method(data: bytes, rpc: Rpc) -> bytes | None:
            peer = await caller(rpc, self._member)
            try:
                reply = await answer(decode(kind, data), peer, rpc)
            except WindmeshError as error:
                code = next(code for cls, code in _CODES.items() if isinstance(error, cls))
                await rpc.abort(code, str(error))
            return None if reply is None else encode(reply)

        return method

    async def _fit(self, call: calls.FitCall, peer: Peer, rpc: Rpc) -> None:
        """Submit the fit whenever none is running, which also covers its being outranked."""
        member, machine = self._member, self._machine
        has_coordinator = member.name == COORDINATOR or COORDINATOR in machine.context.links
        if call.request.exclusion and peer.role is not Role.OPERATOR:
            await rpc.abort(
                grpc.StatusCode.PERMISSION_DENIED,
                f"{peer.name} may not exclude periods from fits. Use the operator's folder.",
            )
        if peer.role in (Role.FARM, Role.DCC) and has_coordinator:
            await rpc.abort(
                grpc.StatusCode.PERMISSION_DENIED,
                f"{peer.name} may start a fit only while the coordinator is down. "
                "Use the operator's folder.",
            )
        while not (outcome := machine.gossip.outcomes.get(call.fit_id)):
            if self._runner.stopped:  # the client then follows the same fit at another member
                raise UnreachableError("it is stopping")
            if member.role is not Role.FARM and machine.context.links <= {COORDINATOR, DCC}:
                raise UnreachableError("it has no link to any farm")
            if not machine.gossip.pending:
                self._runner.handle(Submit(call.fit_id, peer.name, call.request))
            await rpc.write(encode(calls.FitUpdate(fit_status(machine))))
            if machine.gossip.pending:
                await self._runner.job_change(UPDATE_SECONDS)
        await rpc.write(encode(calls.FitUpdate(None, outcome)))

    async def _get_status(self, call: calls.StatusCall, peer: Peer, rpc: Rpc) -> MemberStatus:
        return self.status()

    async def _get_model(self, call: calls.ModelCall, peer: Peer, rpc: Rpc) -> ModelRecord:
        return self.record(call.fit_id)

    async def _list_models(self, call: calls.ListCall, peer: Peer, rpc: Rpc) -> calls.ModelList:
        return calls.ModelList(tuple(map(summarise, self._machine.gossip.models())))

    async def _hold(self, call: calls.HoldCall, peer: Peer, rpc: Rpc) -> MemberStatus:
        if peer.role is not Role.OPERATOR:
            await rpc.abort(
                grpc.StatusCode.PERMISSION_DENIED,
                f"{peer.name} may not choose the model in service. Use the operator's folder.",
            )
        self._runner.handle(Hold(None if call.release else self.record(call.fit_id), peer.name))
        return self.status()

    async def _get_outlook(self, call: OutlookRequest, peer: Peer, rpc: Rpc) -> OutlookReport:
        # In protobuf, a confidence that was left out reads as zero.
        request = replace(call, confidence=call.confidence or CONFIDENCE)
        async with self._drawing if request.scenarios else self._reporting:
            return await asyncio.to_thread(self._outlooks.report, request)

    async def _evaluate(self, call: calls.EvaluateCall, peer: Peer, rpc: Rpc) -> Evaluation:
        async with self._evaluating:
            arguments = (*self._totals(), call.train_days, call.settings)
            evaluation = await asyncio.to_thread(backtest, *arguments)
        return replace(evaluation, synthetic=self._member.cluster.synthetic)

    async def _evaluate_rolling(
        self, call: calls.RollingCall, peer: Peer, rpc: Rpc
    ) -> RollingEvaluation:
        async with self._evaluating:
            arguments = (*self._totals(), call.train_days, call.settings, call.confidence)
            evaluation = await asyncio.to_thread(rolling_backtest, *arguments, gate=call.gate)
        return replace(evaluation, synthetic=self._member.cluster.synthetic)

    def _totals(self) -> tuple[Series, float]:
        """The ledger's rows, scaled to the capacity of the model in service, and that capacity."""
        context, record = self._machine.context, self._machine.gossip.record
        farm = self._machine.farm if isinstance(self._machine, NodeMachine) else None
        if not farm or not (usable := farm.ledger.usable(context.clock)):
            raise NotFoundError("the ledger is empty. Run `windmesh fit` first.")
        fleet_mw = context.cluster.fleet_at(context.clock).capacity_mw
        capacity = record.model.capacity_mw if record else fleet_mw
        reach = context.cluster.outlook_seconds or 0
        return farm.ledger.rows(usable.start, usable.end, capacity, reach), capacity
