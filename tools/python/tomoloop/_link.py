"""One ZeroMQ connection, with patience."""

from collections.abc import Sequence
from typing import Any, TypeVar

import zmq

Self = TypeVar("Self", bound="Link")
CONNECT_S = 10.0


def _milliseconds(seconds: float | None) -> int:
    return -1 if seconds is None else round(1000 * seconds)


class Link:
    """It is connected when it is made, so that nothing is sent or published into the void."""

    def __init__(
        self, kind: int, endpoint: str, timeout_s: float | None, bind: bool = False, queue: int = 1000
    ) -> None:
        self._endpoint = endpoint
        self._timeout_s = timeout_s
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.set_hwm(queue)
        if kind == zmq.SUB:
            self._socket.setsockopt(zmq.SUBSCRIBE, b"")
        elif kind == zmq.REQ:  # a request that timed out must not block the next
            self._socket.setsockopt(zmq.REQ_RELAXED, 1)
            self._socket.setsockopt(zmq.REQ_CORRELATE, 1)
        try:
            self._attach(bind, CONNECT_S if timeout_s is None else timeout_s)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def _attach(self, bind: bool, patience_s: float) -> None:
        with self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
            (self._socket.bind if bind else self._socket.connect)(self._endpoint)
            met = monitor.poll(_milliseconds(patience_s))
            self._socket.disable_monitor()
        if not met:
            raise TimeoutError(f"No tomoloop socket of the matching type is at {self._endpoint}.")

    def _send(self, parts: Sequence[Any]) -> None:
        if not self._socket.poll(_milliseconds(self._timeout_s), zmq.POLLOUT):
            raise TimeoutError(f"{self._endpoint} has taken nothing for {self._timeout_s} s.")
        self._socket.send_multipart(parts)

    def _receive(self, extra_s: float = 0) -> list[bytes]:
        if not self._socket.poll(_milliseconds(None if self._timeout_s is None else self._timeout_s + extra_s)):
            raise TimeoutError(f"Nothing has come from {self._endpoint} for {self._timeout_s} s.")
        return self._socket.recv_multipart()

    def close(self) -> None:
        self._context.destroy()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
