"""Run another solver in a process of its own, since SCIP and NOMAD can crash or hang."""

from __future__ import annotations

import os
import pickle
import signal
from collections.abc import Callable
from select import select
from typing import Any


def isolated(work: Callable[[], Any], seconds: float) -> Any:
    """What `work` returns, or None if it dies or takes longer."""
    reader, writer = os.pipe()
    child = os.fork()
    if not child:
        try:
            with open(writer, "wb") as pipe:
                pickle.dump(work(), pipe)
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        answer = pipe.read() if select([pipe], [], [], seconds)[0] else b""
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    return pickle.loads(answer) if answer else None
