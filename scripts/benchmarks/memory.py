"""The most memory that a command's processes hold together."""

from collections.abc import Callable
from contextlib import suppress

import psutil

_GROWTH = 0.05  # read the sum again once the resident sizes have grown by this share of the peak


class PeakMemory:
    """The peak sum of proportional set sizes, which counts a shared page once.

    Reading that sum is slow, so it is read only when the resident sizes, which are quick to read, have grown.
    """

    def __init__(self, root: psutil.Process) -> None:
        self.bytes = 0
        self._root = root
        # The resident total at the last reading, for each number of processes. Totals for different numbers
        # cannot be compared, since each process's resident size includes the shared pages.
        self._resident: dict[int, int] = {}

    def sample(self) -> None:
        with suppress(psutil.Error):
            processes = [self._root, *self._root.children(recursive=True)]
            resident = _total(processes, lambda process: process.memory_info().rss)
            if resident > self._resident.get(len(processes), 0) + _GROWTH * self.bytes:
                self._resident[len(processes)] = resident
                self.bytes = max(self.bytes, _total(processes, _proportional_size))


def _proportional_size(process: psutil.Process) -> int:
    memory = process.memory_full_info()
    return getattr(memory, "pss", memory.rss)  # only Linux has it


def _total(processes: list[psutil.Process], size_of: Callable[[psutil.Process], int]) -> int:
    total = 0
    for process in processes:
        with suppress(psutil.Error):  # it has just ended
            total += size_of(process)
    return total
