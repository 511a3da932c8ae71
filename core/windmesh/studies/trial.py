"""One fit on the in-memory network, with what an observer of its messages saw."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from windmesh.base.arrays import Floats
from windmesh.base.durations import DAY
from windmesh.cluster.fleet import DCC, Cluster
from windmesh.cluster.topology import Link, Topology
from windmesh.data.series import Series
from windmesh.estimation.prior import Prior
from windmesh.estimation.problem import FitSettings
from windmesh.ledger.entries import to_megawatts
from windmesh.model.fitted import Model
from windmesh.privacy.offer import Permissions
from windmesh.protocol import waves
from windmesh.protocol.consensus_filter import PaperSettings
from windmesh.protocol.events import Send, Tick
from windmesh.protocol.fitting.worker import Worker
from windmesh.protocol.jobs import FitRequest, Method
from windmesh.protocol.messages import Down, FilterState, Message, Up
from windmesh.protocol.node import NodeMachine
from windmesh.protocol.paper.worker import PaperWorker
from windmesh.simulation.network import EPOCH, Network

# Cases 1 to 3 compare models that differ by about 0.01 in density. At the default tolerance a fit
# can stop that far from its limit.
SETTINGS = PaperSettings(tolerance=1e-5)


@dataclass(frozen=True)
class Trial:
    """What to fit. The link is cut, or the DCC is down, from before the fit starts."""

    method: Method
    days: int
    components: int
    topology: Topology
    cut: Link | None = None
    dcc_down: bool = False


@dataclass(frozen=True, eq=False)
class Run:
    """What a fit on the in-memory network gave.

    models, estimates: by node, its model, and by farm, its (n, 2) idea of the aggregate.
    recovered: the share of readings that a neighbour reads to 1 kW from a farm's first message.
    messages: all that were sent, on any link.
    """

    models: dict[str, Model]
    estimates: dict[str, Floats]
    prior: Prior
    recovered: float
    messages: int


def run_trial(cluster: Cluster, readings: Mapping[str, Series], trial: Trial) -> Run:
    """As `observe_fit`, with power per unit of the total capacity."""
    cluster = replace(cluster, topology=trial.topology)
    end = int(readings[cluster.farms[0]].times[0]) + trial.days * DAY
    settings = FitSettings(components=trial.components)
    request = FitRequest(trial.method, end=end, settings=settings, paper=SETTINGS)
    run = observe_fit(cluster, readings, request, trial.cut, trial.dcc_down)
    capacity = cluster.capacity_of(cluster.farms)
    return replace(
        run,
        models={node: _per_unit(model) for node, model in run.models.items()},
        estimates={farm: power / capacity for farm, power in run.estimates.items()},
    )


def observe_fit(
    cluster: Cluster,
    readings: Mapping[str, Series],
    request: FitRequest,
    cut: Link | None = None,
    dcc_down: bool = False,
) -> Run:
    """`readings` must hold the same periods for every farm. Power is in MW."""
    network = _Observed(cluster, readings)
    if cut:
        network.cut(*cut)
    nodes = cluster.farms if dcc_down else (*cluster.farms, DCC)
    network.start(*(name for name in cluster.members if name != DCC or name in nodes))
    network.fit(request, nodes[-1])

    matches = [
        abs(guess - readings[farm].between(None, request.end).power) < 1e-3
        for farm, guess in network.guesses.items()
    ]
    return Run(
        models={node: network.model(node) for node in nodes},
        estimates=network.estimates,
        prior=network.priors[-1],
        recovered=float(np.mean(matches)),
        messages=network.messages,
    )


def _estimate(worker: Worker, selection: waves.Selection) -> Floats:
    if isinstance(worker, PaperWorker) and worker.estimate is not None:
        return worker.estimate
    assert worker.farm
    return worker.farm.ledger.rows(
        selection.start, selection.end, selection.fleet.capacity_mw
    ).power


def _per_unit(model: Model) -> Model:
    return replace(
        model,
        mixture=model.mixture.scaled(1 / model.capacity_mw),
        capacity_mw=1.0,
        forecast_range_mw=model.forecast_range_mw / model.capacity_mw,
    )


class _Observed(Network):
    """A network that notes what passes, and hands filter states over with no delay.

    A fit sends up to a million of them, and the virtual clock's queue would be most of its cost.
    The filter runs in lockstep, so no result depends on their timing.
    """

    def __init__(self, cluster: Cluster, readings: Mapping[str, Series]) -> None:
        # A farm offers no actual from its clock's future, and a study may be of a future year.
        now = max(EPOCH, float(readings[cluster.farms[0]].times[-1]) + DAY)
        super().__init__(
            cluster, readings, permissions=Permissions(paper=True, dominant=True), now=now
        )
        self.messages = 0
        self.guesses: dict[str, Floats] = {}
        self.estimates: dict[str, Floats] = {}
        self.priors: list[Prior] = []
        self._stage_1: tuple[int, float] = (0, 0.0)  # its step and its rate
        self._states: deque[tuple[str, str, FilterState]] = deque()

    def _send(self, sender: str, receiver: str, message: Message) -> None:
        if isinstance(message, FilterState):
            if not self._states:
                self.after(0, self._deliver_states)
            self._states.append((sender, receiver, message))
        else:
            self.messages += 1
            self._observe(sender, message)
            super()._send(sender, receiver, message)

    def _observe(self, sender: str, message: Message) -> None:
        match message:
            case Down(step=step, request=waves.FilterReadings(schedule=schedule)):
                self._stage_1 = step, schedule.rate
            case Up(reply=waves.MaskedSum(count=1, watts=watts)):
                forecast, error = to_megawatts(watts).reshape(2, -1)
                earlier = self.guesses.get(sender, np.empty((0, 2)))
                self.guesses[sender] = np.r_[earlier, np.column_stack([forecast + error, forecast])]
            case Down(request=waves.Prepare(problem=problem, selection=selection)):
                self.priors.append(problem.prior)
                self.estimates = {
                    name: _estimate(w, selection)
                    for name, w in self._workers().items()
                    if name != DCC
                }

    def _workers(self) -> dict[str, Worker]:
        return {
            name: machine.fits.open_job.worker
            for name, machine in self.machines.items()
            if isinstance(machine, NodeMachine) and machine.fits.open_job
        }

    def _deliver_states(self) -> None:
        states, (first_step, rate) = self._states, self._stage_1
        ends = {
            name: (worker.filtering.receive, self.machines[name].context.outbox)
            for name, worker in self._workers().items()
            if isinstance(worker, PaperWorker) and hasattr(worker, "filtering")
        }
        while states:
            self.messages += 1
            sender, receiver, state = states.popleft()
            if state.step == first_step and state.round == 1:
                self.guesses[sender] = state.values / rate
            receive, outbox = ends[receiver]
            receive(sender, state)
            while outbox and isinstance(send := outbox[0], Send):
                if not isinstance(send.message, FilterState):
                    break
                states.append((receiver, send.peer, send.message))
                del outbox[0]
        for name in ends:  # sends whatever else they have to say
            self._handle(name, Tick())
