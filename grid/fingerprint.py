"""A short text that changes whenever some inputs do."""

import hashlib
from collections.abc import Iterator
from dataclasses import is_dataclass

import numpy as np


def fingerprint(inputs: object) -> str:
    """`inputs` is made of dataclasses, dicts, lists, arrays and plain values."""
    return hashlib.sha256(b"".join(_parts(inputs))).hexdigest()[:32]


def _parts(value: object) -> Iterator[bytes]:
    if is_dataclass(value):
        value = {name: getattr(value, name) for name in value.__dataclass_fields__}
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, list | tuple):
        yield b"%d(" % len(value)
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "bif":
        yield repr(value.shape).encode() + value.astype("<f8").tobytes()
    else:
        yield repr(value.tolist() if isinstance(value, np.ndarray) else value).encode() + b","
