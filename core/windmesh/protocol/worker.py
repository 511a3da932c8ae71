"""What a farm or the DCC answers to each request of one job. `paper.worker` extends it."""

import logging
from dataclasses import replace

from windmesh.base.arrays import Floats
from windmesh.base.errors import PeerError, StoreError, WindmeshError
from windmesh.estimation.em import FEATURES, Share, Statistics, maximise
from windmesh.estimation.fitting import Problem, build_model
from windmesh.protocol import waves
from windmesh.protocol.context import Context
from windmesh.protocol.events import ReadFiles
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import Job, ModelRecord, ModelVersion
from windmesh.protocol.ledger.contribution import Contribution
from windmesh.protocol.ledger.farm import PRIVACY_RECORD, Farm
from windmesh.protocol.tree import Tree


class RefusalError(WindmeshError):
    """This farm won't contribute to the sum. The next survey reports why."""


class Worker:
    """The DCC has no `farm`. What a worker holds lasts from one attempt to the next."""

    def __init__(self, context: Context, gossip: Gossip, farm: Farm | None, job: Job) -> None:
        job.request.farms(context.cluster)  # refuses farms that this member's file does not have
        self._context = context
        self.gossip = gossip
        self.farm = farm
        self.job = job
        self._selection: waves.Selection | None = None
        self._refusal = ""
        self._moments_shape = job.request.settings.components, FEATURES
        self._contribution: Contribution | None = None
        self._problem: Problem | None = None
        self._share: Share | None = None

    def join(self, tree: Tree) -> None:
        self._contribution = self._problem = self._share = None

    def check(self, request: waves.Request) -> None:
        """Refuse a request from the parent before it is passed on."""
        if not (self.farm or request.for_dcc):
            raise PeerError(f"the DCC takes no {type(request).__name__} request")
        shape = self._moments_shape
        match request:
            case waves.Iterate(moments=moments) | waves.Finish(moments=moments):
                if moments is not None and moments.shape != shape:
                    raise PeerError("the averaged statistics have the wrong shape")
            case waves.Prepare(problem) if problem.prior.components != shape[0]:
                raise PeerError("the prior has the wrong number of components")

    def work(self, tree: Tree, request: waves.Request) -> None:
        name, farm = self._context.name, self.farm
        reply: waves.Reply | None = None
        match request:
            case waves.Iterate(_, moments):
                reply = self._e_step(moments)
            case waves.Survey():
                self._context.outbox.append(ReadFiles())
                return
            case waves.Compare(holder) if farm and holder == name:
                reply = farm.ledger.contents()
            case waves.Fetch(holder, pages) if farm and holder == name:
                reply = farm.ledger.excerpt(pages)
            case waves.OfferKeys(farms):
                if name not in farms:
                    self._contribution = None
                elif self._contribution:
                    reply = self._contribution.offer_key(farms)
            case waves.Contribute() if self._contribution:
                try:
                    reply = self._contribution.masked(request)
                except WindmeshError as error:
                    raise self._refuse(error) from None
            case waves.Install(excerpt, farms) if farm and (name in farms or not farms):
                farm.add(excerpt)
            case waves.Prepare():
                self._prepare(request)
            case waves.Finish():
                self._finish(request)
        tree.answer(reply)

    def inventory(self, tree: Tree, farm: Farm) -> waves.Inventory:
        """The answer to a survey, once the farm has looked at its files."""
        self._contribution = None
        if farm.offer and not self._refusal:
            rules = replace(farm.rules, without=self.job.request.without)
            self._contribution = Contribution(
                self._context, farm.privacy, tree.attempt, rules, farm.offer
            )
        return waves.Inventory((farm.report(self._refusal),), self._selection)

    def _refuse(self, error: WindmeshError) -> RefusalError:
        self._refusal = str(error)
        if isinstance(error, StoreError):
            self._context.report(PRIVACY_RECORD, self._refusal)
        self._context.log(f"contributing nothing: {error}", logging.WARNING)
        return RefusalError(self._refusal)

    def _prepare(self, request: waves.Prepare) -> None:
        name, farms, selection = self._context.name, request.farms, request.selection
        self._problem, self._selection = request.problem, selection
        if name in farms and self.farm:
            ledger, capacity = self.farm.ledger, selection.fleet.capacity_mw
            if ledger.fit_digest != selection.basis.ledger:
                raise PeerError("the rows to fit were chosen from another ledger")
            power = ledger.rows(selection.start, selection.end, capacity).power
            self._share = Share(power, capacity, farms.index(name), len(farms))

    def _e_step(self, moments: Floats) -> Statistics | None:
        """None at the DCC, which joins the average with weight zero."""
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
