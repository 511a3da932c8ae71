"""The root of a tree: it runs the method's script, as far as the coordinator allows."""

import logging
import math
from collections.abc import Callable

from windmesh.base.errors import InputError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.protocol import exact
from windmesh.protocol.jobs import Method, Outcome, Result
from windmesh.protocol.ledger.farm import Farm
from windmesh.protocol.messages import Progress
from windmesh.protocol.paper import method as paper
from windmesh.protocol.script import BlockedError, OpenJob
from windmesh.protocol.states import Timer
from windmesh.protocol.tree import REPORT_SECONDS, Tree
from windmesh.protocol.waves import Reply, Request


class Root:
    """`on_end` gets the job's outcome, or None when the attempt is blocked by a missing farm.

    It asks for more steps when it has used half of those allowed, so the coordinator adds no delay.
    """

    def __init__(
        self,
        open_job: OpenJob,
        tree: Tree,
        farm: Farm,
        on_end: Callable[[Outcome | None], None],
    ) -> None:
        self._context = open_job.context
        self._tree = tree
        self._on_end = on_end
        request = open_job.worker.job.request
        self._pace_seconds = request.pace_seconds
        is_paper = request.method is Method.PAPER
        self._script = (paper.run if is_paper else exact.run)(open_job, farm)
        self._allowed = 1
        self._held: Request | None = None
        self._report_by_step = self._report_by_time = -math.inf

    def advance(self, reply: Reply | None) -> None:
        """The tree is complete, or has answered the last request."""
        try:
            self._held = self._script.send(reply)
        except StopIteration as stop:
            self._on_end(stop.value)
        except BlockedError:
            self._on_end(None)
        except WindmeshError as error:
            result = Result.BAD_INPUT if isinstance(error, InputError) else Result.FAILED
            self._on_end(Outcome(result, str(error)))
        else:
            self._release()

    def allow(self, step: int) -> None:
        self._allowed = max(self._allowed, step)
        self._report_by_step = (self._tree.step + self._allowed) / 2
        self._release()

    def reassure(self) -> None:
        """Tell the coordinator that a step is still under way."""
        tree = self._tree
        if tree.leader == COORDINATOR:
            stage = tree.request.stage if tree.request else "survey"
            self._context.send(
                COORDINATOR, Progress(tree.attempt, tree.step, stage, tree.iteration)
            )

    def stand_in(self) -> None:
        """Go on without the coordinator."""
        if self._tree.leader == COORDINATOR:
            self._context.log("standing in for the coordinator")
            self._tree.leader = self._context.name
            self._release()

    def close(self) -> None:
        self._held = None
        self._context.cancel(Timer.STEP)

    def _release(self) -> None:
        context, tree, request = self._context, self._tree, self._held
        if not request:
            return
        if tree.leader == COORDINATOR and self._allowed <= tree.step:
            context.after(context.cluster.failure_seconds, Timer.STEP, self.stand_in)
            return
        self._held = None
        # With no other farm to wait for, the host must still get its turns.
        if self._pace_seconds or tree.children in ([], [DCC]):
            context.after(self._pace_seconds, Timer.STEP, lambda: self._spread(request))
        else:
            context.cancel(Timer.STEP)
            self._spread(request)

    def _spread(self, request: Request) -> None:
        context, tree, step = self._context, self._tree, self._tree.step + 1
        new_stage = not tree.request or tree.request.stage != request.stage
        if new_stage:
            context.log(f"attempt {tree.attempt.round}, stage {request.stage}", logging.DEBUG)
        due = new_stage or step >= self._report_by_step or context.now >= self._report_by_time
        if due and tree.leader == COORDINATOR:
            self._report_by_step, self._report_by_time = math.inf, context.now + REPORT_SECONDS
            iteration = getattr(request, "iteration", tree.iteration)
            context.send(COORDINATOR, Progress(tree.attempt, step, request.stage, iteration))
        tree.spread(step, request)
