"""The host's end of the conversation with the observer."""

import json
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from docker.utils.socket import STDOUT, SocketError, frames_iter_no_tty

from windmesh.base.errors import WindmeshError

SILENCE_SECONDS = 660.0  # longer than any of the observer's own deadlines


class Channel:
    """Iterations are timed here as they arrive, so the engine's clock need not agree with ours."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._lines: queue.Queue[tuple[float, dict[str, Any]]] = queue.Queue()
        self._answer: dict[str, Any] | None = None
        threading.Thread(target=self._read, daemon=True).start()

    def ask(self, ask: str, **arguments: Any) -> Any:
        self.send(ask, **arguments)
        return self.answer()

    def send(self, ask: str, **arguments: Any) -> None:
        self._answer = None
        # Over a Unix socket or plain TCP, the SDK gives a read-only file around the socket.
        writable = getattr(self._stream, "_sock", self._stream)
        writable.sendall(json.dumps({"ask": ask, **arguments}).encode() + b"\n")

    def iterations(self) -> Iterator[float]:
        """The time of each iteration not yet taken, on `time.monotonic`, until the answer comes."""
        while self._answer is None:
            try:
                arrived_at, line = self._lines.get(timeout=SILENCE_SECONDS)
            except queue.Empty:
                raise WindmeshError("the drill's observer has gone silent") from None
            if "iteration" in line:
                yield arrived_at
            else:
                self._answer = line

    def answer(self) -> Any:
        list(self.iterations())
        line = self._answer or {}
        if "error" in line:
            raise WindmeshError(line["error"])
        return line["answer"]

    def _read(self) -> None:
        output, errors = b"", b""
        frames: Iterator[Any] = frames_iter_no_tty(self._stream)
        with suppress(OSError, SocketError, ValueError):
            for source, data in frames:
                if source != STDOUT:
                    errors += data
                    continue
                *lines, output = (output + data).split(b"\n")
                for line in lines:
                    self._lines.put((time.monotonic(), json.loads(line)))
        why = errors.decode(errors="replace").strip().rpartition("\n")[2] or "no reason given"
        self._lines.put((time.monotonic(), {"error": f"the drill's observer stopped: {why}"}))
