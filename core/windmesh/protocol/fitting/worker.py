"""What a farm or the DCC answers to each request of one job. `paper.worker` extends it."""

from dataclasses import replace

from windmesh.base.arrays import Floats
from windmesh.base.errors import PeerError
from windmesh.estimation.em import FEATURES, Share, Statistics, maximise
from windmesh.estimation.fitting import build_model
from windmesh.estimation.problem import Problem
from windmesh.model.provisional import row_weights
from windmesh.protocol import waves
from windmesh.protocol.context import Context
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import Job, ModelRecord, ModelVersion
from windmesh.protocol.lane import RefusalError
from windmesh.protocol.summing.farm import Farm
from windmesh.protocol.tree import Tree


class Worker:
    """One node's share of the work on one fit. It lasts from one attempt to the next.

    farm: None at the DCC, which has no rows and only follows the statistics.
    """

    def __init__(self, context: Context, gossip: Gossip, farm: Farm | None, job: Job) -> None:
        if job.request.without:
            job.request.check(context.cluster)  # this member's file may lack those farms
        self._context = context
        self.gossip = gossip
        self.farm = farm
        self.job = job
        self._selection: waves.Selection | None = None
        self._has_rows = False  # those of the selection
        self._moments_shape = job.request.settings.components, FEATURES
        self._problem: Problem | None = None
        self._share: Share | None = None

    def join(self, tree: Tree) -> None:
        self._problem = self._share = None

    def check(self, request: waves.Request) -> None:
        """Refuse a request from the parent before it is passed on."""
        shape = self._moments_shape
        match request:
            case waves.Iterate(moments=moments) | waves.Finish(moments=moments):
                if moments is not None and moments.shape != shape:
                    raise PeerError("the averaged statistics have the wrong shape")
            case waves.Prepare(problem) if problem.prior.components != shape[0]:
                raise PeerError("the prior has the wrong number of components")
            case _ if not (self.farm or request.for_dcc):
                raise PeerError(f"the DCC takes no {type(request).__name__} request")

    def work(self, tree: Tree, request: waves.Request) -> None:
        reply: waves.Reply | None = None
        match request:
            case waves.Iterate(_, moments):
                reply = self._e_step(moments)
            case waves.RollCall():
                own, selection = (self._context.name,), self._selection if self._has_rows else None
                reply = waves.Presence(own, selection, own if selection else ())
            case waves.Prepare():
                self._prepare(request)
            case waves.Finish():
                self._finish(request)
        tree.answer(reply)

    def _prepare(self, request: waves.Prepare) -> None:
        name, farms, selection = self._context.name, request.farms, request.selection
        self._problem, self._selection, self._has_rows = request.problem, selection, False
        if name in farms and self.farm:
            ledger, capacity = self.farm.ledger, selection.fleet.capacity_mw
            if ledger.rows_digest(selection.start, selection.end) != selection.rows:
                raise RefusalError("a sum has changed the rows since they were chosen")
            rows, place = ledger.rows(selection.start, selection.end, capacity), farms.index(name)
            self._share = Share(rows.power, capacity, place, len(farms), row_weights(rows.coverage))
            self._has_rows = True

    def _e_step(self, moments: Floats) -> Statistics | None:
        """This farm's part of the next statistics. None at a node that was dealt no rows."""
        if not self._problem:
            raise PeerError("an iteration came before the prior")
        if not self._share:
            return None
        return self._share.e_step(maximise(self._problem.prior, moments, self._problem.samples))

    def _finish(self, request: waves.Finish) -> None:
        if not self._problem or not self._selection:
            raise PeerError("the result came before the prior")
        if request.moments is None:
            raise PeerError("the result has no statistics")
        model = build_model(
            self._problem,
            request.moments,
            iterations=request.iterations,
            converged=request.converged,
            em_seconds=request.em_seconds,
        )
        model = replace(
            model, samples=request.samples, provenance=request.provenance, dynamics=request.dynamics
        )
        job, selection = self.job, self._selection
        version = ModelVersion(job.order, job.id, selection.revision, request.history)
        self.gossip.keep(ModelRecord(version, model, selection.basis))
