"""Start a new Python interpreter that calls one of Tieline's functions, and never imports `__main__`."""

import os
import subprocess
import sys
from typing import IO

_ENVIRONMENT = {
    # The parties share the machine's cores, and a process that has threads cannot safely fork.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Otherwise glibc returns each factorisation's memory to the kernel, and page-faults it in again.
    "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20),
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "PYTHONIOENCODING": "utf-8:backslashreplace",
}


def start_interpreter(function: str, log: IO[bytes] | int | None = None) -> subprocess.Popen[bytes]:
    """Call "module:function" with pipes for stdin and stdout. The function must enable garbage collection.

    The new process gets no Ctrl-C from the terminal: the command gets it, and ends the others in order.
    """
    module, name = function.split(":")
    # It takes this process's sys.path, so that it imports the same Tieline from any folder.
    program = f"import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; import {module} as m; m.{name}()"
    python, environment, flags = sys.executable, os.environ | _ENVIRONMENT, 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        if sys.prefix != sys.base_prefix:
            # A virtual environment's python.exe runs the real one as its child, which a pause would miss.
            # Start the real one directly, as multiprocessing does.
            environment["__PYVENV_LAUNCHER__"] = python
            python = getattr(sys, "_base_executable", python)
    return subprocess.Popen(
        [python, "-c", program, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        env=environment,
        creationflags=flags,
        start_new_session=sys.platform != "win32",
    )
