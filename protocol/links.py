"""Frames over ZeroMQ: a ROUTER at the broker, and at each agent a DEALER, which only connects outward.

A link owns its context, since a context does not survive a fork. Sending never blocks and promises nothing.
"""

import math
import secrets
from contextlib import suppress
from typing import Self

import zmq

from tieline.protocol.codec import MAX_FRAME_BYTES
from tieline.protocol.errors import PeerError
from tieline.protocol.parcel import Parcel

_LINGER_MS = 1000  # time for a last message to leave; without a limit, a dead peer would hang the exit
_FOR_EVER = -1


class _Link:
    def __init__(self, kind: int) -> None:
        self._context = zmq.Context()
        self._socket = self._context.socket(kind)
        self._socket.setsockopt(zmq.LINGER, _LINGER_MS)
        self._socket.setsockopt(zmq.MAXMSGSIZE, MAX_FRAME_BYTES)
        self._timeout_ms = _FOR_EVER

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.destroy()

    def _receive(self, seconds: float) -> list[bytes] | None:
        # A time-out on the socket costs less than a poll before every message.
        timeout_ms = _FOR_EVER if seconds == math.inf else max(0, math.ceil(1000 * seconds))
        if timeout_ms != self._timeout_ms:
            self._socket.setsockopt(zmq.RCVTIMEO, timeout_ms)
            self._timeout_ms = timeout_ms
        try:
            return self._socket.recv_multipart()
        except zmq.Again:
            return None


class BrokerLink(_Link):
    def __init__(self, address: str) -> None:
        """Listen at "host:port". The port "*" takes a free one, which `address` then names."""
        super().__init__(zmq.ROUTER)
        # An agent that reconnects would otherwise be ignored for as long as its old connection seems alive.
        self._socket.setsockopt(zmq.ROUTER_HANDOVER, 1)
        try:
            self._socket.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            self.close()
            raise PeerError(f"cannot listen at {address}: {zmq.strerror(error.errno or 0)}") from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT).removeprefix("tcp://")

    def send(self, parcel: Parcel) -> None:
        self._socket.send(parcel.route, zmq.SNDMORE)
        self._socket.send(parcel.frame)

    def receive(self, seconds: float) -> Parcel | None:
        parts = self._receive(seconds)
        return None if parts is None else Parcel(parts[0], b"".join(parts[1:]))


class AgentLink(_Link):
    def __init__(self, address: str) -> None:
        """Connect to the broker at "host:port", whenever it appears."""
        super().__init__(zmq.DEALER)
        # The route stays the same over reconnections, and is new after a restart.
        self._socket.setsockopt(zmq.ROUTING_ID, secrets.token_hex(8).encode())
        try:
            self._socket.connect(f"tcp://{address}")
        except zmq.ZMQError as error:
            self.close()
            raise PeerError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None

    def send(self, frame: bytes) -> None:
        with suppress(zmq.Again):
            self._socket.send(frame, zmq.DONTWAIT)

    def receive(self, seconds: float) -> bytes | None:
        parts = self._receive(seconds)
        return None if parts is None else b"".join(parts)
