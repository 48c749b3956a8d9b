"""Tell the user's code from that of Python and of the numerical libraries."""

from __future__ import annotations

import dis
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import FrameType

_TRUSTED = "numpy", "scipy", "pandas", "sklearn", "pyomo"
_STANDARD = sysconfig.get_path("stdlib")
# Frames outside the one with this name belong to the solver's caller.
ENTRY = "run_traced"


@cache
def _is_library(module: str, file: str) -> bool:
    is_standard = file.startswith((_STANDARD, "<frozen")) and "-packages" not in file
    is_ours = module.startswith("pyomo_lipschitz.") and not module.startswith("pyomo_lipschitz.gas")
    return is_standard or is_ours or module.partition(".")[0] in _TRUSTED


def is_users(frame: FrameType) -> bool:
    return not _is_library(str(frame.f_globals.get("__name__")), frame.f_code.co_filename)


def users_frames(frame: FrameType | None) -> Iterator[FrameType]:
    """From the inside out."""
    while frame is not None and frame.f_code.co_name != ENTRY:
        if is_users(frame):
            yield frame
        frame = frame.f_back


def is_within_handler() -> bool:
    """Whether any of the user's functions that are running has a `try` or a `with`."""
    starts = {"PUSH_EXC_INFO", "SETUP_FINALLY", "SETUP_WITH"}
    codes = (frame.f_code for frame in users_frames(sys._getframe()))
    return any(step.opname in starts for code in codes for step in dis.get_instructions(code))


@contextmanager
def hooks(trace: object = None, profile: object = None) -> Iterator[None]:
    """Run with these hooks of the interpreter; by default without any."""
    before = sys.gettrace(), sys.getprofile()
    sys.setprofile(profile)  # type: ignore[arg-type]
    sys.settrace(trace)  # type: ignore[arg-type]
    try:
        yield
    finally:
        sys.settrace(before[0])
        sys.setprofile(before[1])
