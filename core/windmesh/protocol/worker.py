"""What a farm or the DCC answers to each request of one job. `paper.worker` extends it."""

import logging
from dataclasses import replace

from windmesh.base.arrays import Floats
from windmesh.base.errors import PeerError, StoreError, WindmeshError
from windmesh.data.periods import Periods
from windmesh.estimation.em import FEATURES, Share, Statistics, maximise
from windmesh.estimation.fitting import Problem, build_model
from windmesh.protocol import waves
from windmesh.protocol.aggregate import Aggregate
from windmesh.protocol.context import Context
from windmesh.protocol.contribution import Contribution, FarmPrivacy
from windmesh.protocol.events import FilesRead, ReadFiles
from windmesh.protocol.gossip import Gossip
from windmesh.protocol.jobs import Job, ModelRecord, ModelVersion
from windmesh.protocol.ports import Release, Store
from windmesh.protocol.tree import Tree

PRIVACY_RECORD = "privacy record"


class RefusalError(WindmeshError):
    """This farm won't contribute to the sum. The next survey reports why."""


class Worker:
    """The DCC has no `privacy`. What a worker holds lasts from one attempt to the next."""

    def __init__(
        self, context: Context, gossip: Gossip, store: Store, privacy: FarmPrivacy | None, job: Job
    ) -> None:
        self._context = context
        self._gossip = gossip
        self._store = store
        self._privacy = privacy
        self.job = job
        self.farms = job.request.farms(context.cluster)
        self.capacity_mw = context.cluster.capacity_of(self.farms)
        self.aggregate = Aggregate.empty(self.farms, context.cluster.step_seconds)
        self._selection: waves.Selection | None = None
        self._refusal = ""
        self._moments_shape = job.request.settings.components, FEATURES
        self._contribution: Contribution | None = None
        self._problem: Problem | None = None
        self._share: Share | None = None
        if privacy:
            with context.storing("aggregate"):
                stored = store.load_aggregate(self.farms, context.cluster.step_seconds)
                self.aggregate = stored or self.aggregate

    def join(self, tree: Tree) -> None:
        self._contribution = self._problem = self._share = None

    def check(self, request: waves.Request) -> None:
        """Refuse a request from the parent before it is passed on."""
        if not (self._privacy or request.for_dcc):
            raise PeerError(f"the DCC takes no {type(request).__name__} request")
        shape = self._moments_shape
        match request:
            case waves.Iterate(moments=moments) | waves.Finish(moments=moments):
                if moments is not None and moments.shape != shape:
                    raise PeerError("the averaged statistics have the wrong shape")
            case waves.Prepare(problem) if problem.prior.components != shape[0]:
                raise PeerError("the prior has the wrong number of components")

    def work(self, tree: Tree, request: waves.Request) -> None:
        reply: waves.Reply | None = None
        match request:
            case waves.Iterate(_, moments):
                reply = self._e_step(moments)
            case waves.Survey():
                self._context.outbox.append(ReadFiles())
                return
            case waves.Fetch(holder) if holder == self._context.name:
                reply = self.aggregate
            case waves.OfferKeys() if self._contribution:
                reply = self._contribution.offer_key()
            case waves.Contribute() if self._contribution:
                try:
                    reply = self._contribution.masked(request)
                except WindmeshError as error:
                    raise self._refuse(error) from None
            case waves.Install():
                self._install(request)
            case waves.Prepare():
                self._prepare(request)
            case waves.Finish():
                self._finish(request)
        tree.answer(reply)

    def inventory(self, tree: Tree, files: FilesRead) -> waves.Inventory:
        """The answer to a survey, once the host has read the farm's files."""
        name, request = self._context.name, self.job.request
        periods, problem = None, ""
        other_sets: tuple[Release, ...] = ()
        if name in self.farms and self._privacy:
            problem = self._refusal or files.problem
            if not problem and files.series is not None:
                contribution = Contribution(
                    self._context, self._privacy, tree.attempt, self.farms, files.series
                )
                try:
                    other_sets = contribution.other_sets()
                    periods = contribution.periods & Periods.between(request.start, request.end)
                    self._contribution = contribution
                    self._context.report(PRIVACY_RECORD, "")
                except StoreError as error:
                    problem = str(self._refuse(error))
        report = waves.FarmReport(
            name=name,
            seconds=periods.seconds if periods else 0,
            problem=problem,
            revision=self.aggregate.revision,
            peers=(),
            has_estimate=False,
        )
        return waves.Inventory(
            (report,), periods, periods or Periods(), other_sets, self._selection
        )

    def _refuse(self, error: WindmeshError) -> RefusalError:
        self._refusal = str(error)
        if isinstance(error, StoreError):
            self._context.report(PRIVACY_RECORD, self._refusal)
        self._context.log(f"contributing nothing: {error}", logging.WARNING)
        return RefusalError(self._refusal)

    def _install(self, request: waves.Install) -> None:
        new = request.aggregate
        if new and new.revision > self.aggregate.revision:
            if (new.farms, new.series.step_seconds) != (
                self.farms,
                self._context.cluster.step_seconds,
            ):
                raise PeerError("the aggregate is for another set of farms or another step")
            self.aggregate = new
            with self._context.storing("aggregate"):
                self._store.save_aggregate(new)
        if request.selection.revision != self.aggregate.revision:
            raise PeerError("the selection is for another revision of the aggregate")
        self._selection = request.selection

    def _prepare(self, request: waves.Prepare) -> None:
        name, farms = self._context.name, request.farms
        self._problem = request.problem
        if name in farms and (selection := self._selection):
            power = self.aggregate.series.between(selection.start, selection.end).power
            self._share = Share(power, self.capacity_mw, farms.index(name), len(farms))

    def _e_step(self, moments: Floats) -> Statistics | None:
        """None at the DCC, which joins the average with weight zero."""
        if not self._problem:
            raise PeerError("an iteration came before the prior")
        if not self._share:
            return None
        return self._share.e_step(maximise(self._problem.prior, moments, self._problem.samples))

    def _finish(self, request: waves.Finish) -> None:
        if not self._problem:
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
        model = replace(model, samples=request.samples, provenance=request.provenance)
        version = ModelVersion(self.job.order, self.job.id, request.revision)
        self._gossip.keep(ModelRecord(version, model))
