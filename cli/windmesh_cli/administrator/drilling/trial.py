"""Runs one failure against a fit that is seen to be running, and judges what comes of it."""

import time
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from windmesh.base.errors import WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.model.fitted import Model
from windmesh.model.reserve import quantile_gap
from windmesh.protocol.coordinator import STEPS_AHEAD
from windmesh_cli.administrator.drilling.channel import Channel
from windmesh_cli.administrator.drilling.failures import ContainerFault, Failure
from windmesh_cli.administrator.drilling.project import Project

# The largest move of a quantile, as a share of capacity, that leaves a model the same.
TOLERANCE = 1e-5
# How long a fit is made to last. One that ends before the fault has landed is tried more slowly.
_FIT_SECONDS = (3.0, 12.0, 48.0)
_ITERATIONS_BEFORE, _ITERATIONS_AFTER = 2, 4


@dataclass(frozen=True)
class Verdict:
    """How the cluster came through one failure.

    recovery_seconds: from the fault, or from asking for the fit, until iterations advance.
    gap: the largest move of any quantile at any node, as a share of capacity.
    """

    failure: Failure
    recovery_seconds: float | None = None
    gap: float | None = None
    error: str = ""

    @property
    def passed(self) -> bool:
        return self.gap is not None and self.gap <= TOLERANCE


def recovered_at(
    struck_at: float, landed_at: float, iterations: Sequence[float], pace: float, ahead: int = 0
) -> float:
    """The iteration that ends the fault's last stall, or the first if there was no stall.

    The engine acts at some time from `struck_at` to `landed_at`. Iterations go on until then, and
    one or two that were under way may still be seen after it. So may `ahead` more, which a silent
    coordinator had allowed before.
    """
    waits = np.diff([struck_at, *iterations])
    suspects = waits[: bisect(iterations, landed_at) + _ITERATIONS_AFTER + ahead]
    stalls = np.flatnonzero(suspects > 3 * max(float(np.median(waits)), pace))
    return iterations[int(stalls[-1]) if len(stalls) else 0]


class Drill:
    """Begins with a fit that nothing disturbs. Every later one is on the same hours."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._observer = Channel(project.start_observer())
        self.farms: list[str] = self._observer.ask("farms")
        self._members = [*self.farms, DCC, COORDINATOR]
        project.check_running(self._members)
        self._observer.ask("settle")
        self.baseline = Model.from_json(
            self._observer.ask("fit", start=None, end=None, pace=0.0, farms=self.farms)
        )

    def run(self, failure: Failure) -> Verdict:
        """Leaves the cluster whole and settled, or raises."""
        for seconds in _FIT_SECONDS:
            try:
                verdict = self._attempt(failure, seconds / (self.baseline.iterations + 5))
            except WindmeshError as error:
                self._heal(failure)
                return Verdict(failure, error=str(error))
            if verdict:
                return verdict
        return Verdict(failure, error="each fit ended before the fault, or another followed it")

    def _attempt(self, failure: Failure, pace: float) -> Verdict | None:
        observer, made = self._observer, self.baseline.provenance
        survivors = [farm for farm in self.farms if farm not in failure.victims]
        if failure.before_fit:
            self._strike(failure)
        observer.send(
            "fit", start=made.start, end=made.end, pace=pace, farms=survivors or self.farms
        )
        struck_at = landed_at = time.monotonic()
        if not failure.before_fit:
            if len(list(islice(observer.iterations(), _ITERATIONS_BEFORE))) == _ITERATIONS_BEFORE:
                struck_at = time.monotonic()
                self._strike(failure)
                landed_at = time.monotonic()
                if not survivors:
                    self._project.repair()
            else:
                landed_at = float("inf")
        iterations = [at for at in observer.iterations() if at > struck_at]
        models = [Model.from_json(observer.answer())]
        self._heal(failure)
        if sum(at > landed_at for at in iterations) < _ITERATIONS_AFTER:
            return None

        # The victims are back, and must have caught up by themselves.
        models += map(Model.from_json, set(observer.ask("models", services=self._members)))
        if len({model.provenance.fit_id for model in models}) > 1:
            return None  # a refit found a new hour
        gap = max(quantile_gap(model, self.baseline) for model in models)
        ahead = STEPS_AHEAD if COORDINATOR in failure.victims else 0
        recovery = recovered_at(struck_at, landed_at, iterations, pace, ahead) - struck_at
        return Verdict(failure, recovery, gap)

    def _strike(self, failure: Failure) -> None:
        project = self._project
        {
            ContainerFault.KILL: project.kill,
            ContainerFault.PAUSE: project.pause,
            ContainerFault.DISCONNECT: project.disconnect,
            ContainerFault.PARTITION: project.partition,
        }[failure.fault](failure.victims)

    def _heal(self, failure: Failure) -> None:
        self._project.repair()
        self._observer.ask("settle", moved=failure.fault is ContainerFault.PARTITION)
