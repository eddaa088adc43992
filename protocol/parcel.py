"""How the broker's side of any transport tells its peers apart."""

from typing import NamedTuple


class Parcel(NamedTuple):
    route: bytes  # stands for one process at the far end, for as long as that process lives
    frame: bytes
