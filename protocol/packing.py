"""Packing values as msgpack, for frames and for journals."""

import threading
from collections.abc import Callable
from typing import Any

import msgpack


class _Packers(threading.local):
    """One packer per thread: creating a packer costs more than packing, and threads cannot share one."""

    def __init__(self) -> None:
        self.pack: Callable[[Any], bytes] = msgpack.Packer().pack


_PACKERS = _Packers()


def pack(content: object) -> bytes:
    return _PACKERS.pack(content)
