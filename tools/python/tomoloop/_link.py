"""One ZeroMQ connection, with patience."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, NamedTuple, TypeVar

import zmq
from zmq.auth.certs import load_certificate

Self = TypeVar("Self", bound="Link")
CONNECT_S = 10.0


class Keys(NamedTuple):
    """Files of `tomoloop keygen`: this client's .key_secret, and the loop's .key."""

    own: str | PathLike[str]
    loop: str | PathLike[str]


def _milliseconds(seconds: float | None) -> int:
    return -1 if seconds is None else round(1000 * seconds)


class Link:
    """It is connected when it is made, so that nothing is sent or published into the void."""

    def __init__(
        self,
        kind: int,
        endpoint: str,
        timeout_s: float | None,
        keys: Keys | None,
        bind: bool = False,
        queue: int = 1000,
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
            if keys is not None:
                self._use(keys)
            self._attach(bind, CONNECT_S if timeout_s is None else timeout_s)
        except BaseException:
            self._context.destroy(linger=0)
            raise

    def _use(self, keys: Keys) -> None:
        public, secret = load_certificate(keys.own)
        if secret is None:
            raise ValueError(f"{keys.own} has no secret key. Name the .key_secret file.")
        self._socket.setsockopt(zmq.CURVE_PUBLICKEY, public)
        self._socket.setsockopt(zmq.CURVE_SECRETKEY, secret)
        self._socket.setsockopt(zmq.CURVE_SERVERKEY, load_certificate(keys.loop)[0])

    def _attach(self, bind: bool, patience_s: float) -> None:
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        with self._socket.get_monitor_socket(events) as monitor:
            (self._socket.bind if bind else self._socket.connect)(self._endpoint)
            event = int.from_bytes(monitor.recv()[:2], "little") if monitor.poll(_milliseconds(patience_s)) else None
            self._socket.disable_monitor()
        if event is None:
            raise TimeoutError(f"No tomoloop socket of the matching type and keys is at {self._endpoint}.")
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise PermissionError(f"{self._endpoint} refuses this key. Add it to the loop's network.client_keys.")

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
