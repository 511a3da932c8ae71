"""The root of a tree, which runs a script.

A script is a generator. It yields a request, and is resumed with the merged reply of the whole
tree. So it reads as plain steps, though it waits for the network between them:

    inventory = yield from ask(Survey(), Inventory)
"""

import logging
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

from windmesh.base.errors import InputError, PeerError, WindmeshError
from windmesh.cluster.fleet import COORDINATOR, DCC
from windmesh.protocol.context import Context, Timer
from windmesh.protocol.jobs import Outcome, Result
from windmesh.protocol.messages import Progress
from windmesh.protocol.tree import REPORT_SECONDS, Tree
from windmesh.protocol.waves import Request


@dataclass(frozen=True)
class Await:
    """In place of a request: `begin` starts something else, and gets what to call at its end."""

    begin: Callable[[Callable[[Any], None]], None]


T = TypeVar("T")
Script: TypeAlias = Generator[Request | Await, Any, T]


class BlockedError(Exception):
    """A farm that the script needs is down, and there is still time for it to return."""


def ask(request: Request, reply_type: type[T]) -> Script[T]:
    """One step of a script: send the request down the tree, and return the merged reply."""
    reply = yield request
    if not isinstance(reply, reply_type):
        raise PeerError(f"no farm answered the {type(request).__name__} request")
    return reply


class Root:
    """Runs one attempt's script, and sends each request that it yields down the tree.

    Where the coordinator leads, the root goes as far as that allows. It asks for more steps when
    it has used half of those allowed, so the coordinator adds no delay.

    on_end: gets the script's result, an Outcome if it failed, or None if it was blocked.
    pace_seconds: a pause before each step.
    """

    def __init__(
        self,
        context: Context,
        tree: Tree,
        script: Script[Any],
        on_end: Callable[[Any], None],
        pace_seconds: float = 0.0,
    ) -> None:
        self._context = context
        self._tree = tree
        self._script = script
        self._on_end = on_end
        self._pace_seconds = pace_seconds
        self._next_step = Timer(context)
        self._allowed = 1
        self._held: Request | None = None
        self._is_closed = False
        self._report_by_step = self._report_by_time = -math.inf

    def advance(self, reply: object) -> None:
        """The tree is complete, or has answered the last request."""
        if self._is_closed:
            return
        try:
            step = self._script.send(reply)
        except StopIteration as stop:
            self._on_end(stop.value)
        except BlockedError:
            self._on_end(None)
        except WindmeshError as error:
            result = Result.BAD_INPUT if isinstance(error, InputError) else Result.FAILED
            self._on_end(Outcome(result, str(error)))
        except Exception as bug:
            self._on_end(Outcome(Result.FAILED, self._context.blame_self(bug)))
        else:
            if isinstance(step, Await):
                step.begin(self.advance)
            else:
                self._held = step
                self._release()

    def allow(self, step: int) -> None:
        """The coordinator lets the script go as far as this step."""
        self._allowed = max(self._allowed, step)
        self._report_by_step = (self._tree.step + self._allowed) / 2
        self._release()

    def reassure(self) -> None:
        """Tell the coordinator that a step is still under way."""
        tree = self._tree
        if tree.leader == COORDINATOR:
            progress = Progress(tree.attempt, tree.step, tree.stage, tree.iteration)
            self._context.send(COORDINATOR, progress)

    def take_over(self) -> None:
        """Go on without the coordinator."""
        if self._tree.leader == COORDINATOR:
            self._context.log("taking over from the coordinator")
            self._tree.leader = self._context.name
            self._release()

    def close(self) -> None:
        self._held, self._is_closed = None, True
        self._next_step.cancel()

    def _release(self) -> None:
        """Send the script's next request, unless the coordinator has yet to allow it."""
        tree, request = self._tree, self._held
        if not request:
            return
        if tree.leader == COORDINATOR and self._allowed <= tree.step:
            self._next_step.set(self._context.cluster.failure_seconds, self.take_over)
            return
        self._held = None
        # With no other farm to wait for, the host must still get its turns.
        if self._pace_seconds or tree.children in ([], [DCC]):
            self._next_step.set(self._pace_seconds, lambda: self._spread(request))
        else:
            self._next_step.cancel()
            self._spread(request)

    def _spread(self, request: Request) -> None:
        context, tree, step = self._context, self._tree, self._tree.step + 1
        new_stage = not tree.request or tree.stage != request.stage
        if new_stage:
            context.log(f"{tree.attempt}, stage {request.stage}", logging.DEBUG)
        due = new_stage or step >= self._report_by_step or context.now >= self._report_by_time
        if due and tree.leader == COORDINATOR:
            self._report_by_step, self._report_by_time = math.inf, context.now + REPORT_SECONDS
            iteration = getattr(request, "iteration", tree.iteration)
            context.send(COORDINATOR, Progress(tree.attempt, step, request.stage, iteration))
        tree.spread(step, request)
