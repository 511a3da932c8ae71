"""What a node does differently in a fit by the paper's method."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.errors import PeerError, WindmeshError
from windmesh.cluster.fleet import Fleet
from windmesh.data.periods import EARLIEST
from windmesh.estimation.em import Share
from windmesh.estimation.problem import define_problem
from windmesh.privacy.contribution import PAPER_NOT_ALLOWED, Contribution, OutdatedError
from windmesh.protocol import waves
from windmesh.protocol.events import ReadFiles
from windmesh.protocol.fitting.worker import Worker
from windmesh.protocol.lane import RefusalError
from windmesh.protocol.paper.filtering import Filtering
from windmesh.protocol.tree import Tree


class PaperWorker(Worker):
    """A Worker with its own estimate of the total, its own statistics and its own model.

    estimate: (n, 2) the total actual and forecast in MW as this farm sees them, the paper's z_m.
        None before stage 1.
    """

    estimate: Floats | None = None
    filtering: Filtering
    _own_moments: Floats = np.zeros(0)
    _contribution: Contribution | None = None
    _refusal = ""

    @cached_property
    def fleet(self) -> Fleet:
        return self._context.cluster.fleet_at(self._context.clock)

    def join(self, tree: Tree) -> None:
        super().join(tree)
        self.filtering, self._contribution = Filtering(self._context, tree), None

    def work(self, tree: Tree, request: waves.Request) -> None:
        name = self._context.name
        match request:
            case waves.Survey():
                self._context.outbox.append(ReadFiles())
            case waves.FilterReadings() if self._contribution and name in self.fleet.farms:
                self._filter_readings(tree, request, self._contribution)
            case waves.FetchProblem(farm) if farm == name and self.estimate is not None:
                settings = self.job.request.settings
                tree.answer(define_problem(self.estimate, self.fleet.capacity_mw, settings))
            case waves.FilterStatistics(_, schedule) if name in schedule.nodes:
                self._filter_statistics(tree, request)
            case _:
                super().work(tree, request)

    def inventory(self, tree: Tree) -> waves.Inventory:
        """Its answer to a survey. It uses no ledger, so it offers old periods as well as new."""
        farm = self.farm
        assert farm
        found = farm.inspect(EARLIEST, for_paper=True)
        if refusal := self._refusal if farm.privacy.permissions.paper else PAPER_NOT_ALLOWED:
            found = replace(found, offer=None, problem=refusal)
        peers, has_estimate = tuple(sorted(tree.peers)), self.estimate is not None
        report = replace(farm.report(found, None), peers=peers, has_estimate=has_estimate)
        if found.offer and report.error:
            self._contribution = Contribution(farm.privacy, found.offer)
            periods = self._contribution.open_to(self.fleet.farms)
            report = replace(report, error=replace(report.error, held=periods))
        return waves.Inventory((report,), self._selection)

    def _prepare(self, request: waves.Prepare) -> None:
        self._problem, self._selection = request.problem, request.selection
        self._own_moments = np.zeros(self._moments_shape)
        if self._context.name in request.farms and self.estimate is not None:
            self._share = Share(self.estimate, self.fleet.capacity_mw)

    def _finish(self, request: waves.Finish) -> None:
        # A node that took no part in the filter gets a neighbour's model by gossip.
        if self._own_moments.any():
            provenance = replace(request.provenance, estimated_by=self._context.name)
            super()._finish(replace(request, moments=self._own_moments, provenance=provenance))

    def _filter_readings(
        self, tree: Tree, request: waves.FilterReadings, contribution: Contribution
    ) -> None:
        def done(average: Floats) -> None:
            self.estimate = len(self.fleet.farms) * average  # eq. 17
            self._selection = request.selection
            tree.answer(None)

        if request.schedule.nodes != self.fleet.farms:
            raise PeerError("the filter is not over the farms of the fit")
        try:
            readings = contribution.unmasked(request.periods, self.fleet.farms)
        except WindmeshError as error:
            self._refusal = "" if isinstance(error, OutdatedError) else str(error)
            self._context.log(f"contributing nothing: {error}", logging.WARNING)
            raise RefusalError(str(error)) from None
        self.filtering.start(readings, request.schedule, done)

    def _filter_statistics(self, tree: Tree, request: waves.FilterStatistics) -> None:
        def done(average: Floats) -> None:
            movement = float(abs(average - self._own_moments).max())
            self._own_moments = average
            tree.answer(waves.Movement(movement))

        local = self._e_step(self._own_moments)
        moments = local.moments if local else np.zeros_like(self._own_moments)
        self.filtering.start(moments, request.schedule, done)
