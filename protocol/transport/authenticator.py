"""The broker's check of each agent's CURVE key, by ZeroMQ's authentication protocol, ZAP (RFC 27).

pyzmq's own authenticator needs asyncio, which is slow to import, and on Windows it needs tornado too.
"""

import logging
import threading
from collections.abc import Container
from contextlib import suppress

import zmq
from zmq.utils import z85

_ENDPOINT = "inproc://zeromq.zap.01"  # where every socket of a context sends its requests

_log = logging.getLogger(__name__)


def start_authenticator(context: zmq.Context[zmq.Socket[bytes]], allowed: Container[str]) -> None:
    """Admit only these public keys, until the context is terminated. A peer's User-Id is its key."""
    socket = context.socket(zmq.REP)
    socket.setsockopt(zmq.LINGER, 0)
    socket.bind(_ENDPOINT)
    threading.Thread(target=_answer_requests, args=(socket, allowed), daemon=True).start()


def _answer_requests(socket: zmq.Socket[bytes], allowed: Container[str]) -> None:
    with socket, suppress(zmq.ContextTerminated):
        while True:
            version, request, *_, mechanism, credential = socket.recv_multipart()
            key = z85.encode(credential) if mechanism == b"CURVE" else b""
            if key.decode() in allowed:
                socket.send_multipart([version, request, b"200", b"OK", key, b""])
            else:
                _log.warning("Refused an unknown key: %s", key.decode())
                socket.send_multipart([version, request, b"400", b"Unknown key", b"", b""])
