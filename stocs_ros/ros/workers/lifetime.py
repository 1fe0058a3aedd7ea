"""Tying a child process to its parent."""

import ctypes
import os
import signal

PR_SET_PDEATHSIG = 1


def end_with(parent: int, ending: signal.Signals) -> None:
    """Have Linux send this process `ending` when the thread that started it ends, however that happens."""
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(ending))
    if os.getppid() != parent:
        os.kill(os.getpid(), ending)
