"""Hold Ctrl-C back while a solver runs. Some swallow it, and others lose their results to it."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def deferred_ctrl_c(cancel: Callable[[], None] = lambda: None) -> Iterator[threading.Event]:
    """Ctrl-C sets the event and calls `cancel`. The solver's owner acts on it afterwards."""
    pressed = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def on_ctrl_c(*_: object) -> None:
        pressed.set()
        cancel()

    signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
