"""Hooks of the interpreter that prepare the user's code as it is entered, and look for lies.

A trace could differ from the function if the code catches an error that only a tracing number
causes, or if it reads something that changes, such as a clock.
"""

from __future__ import annotations

import builtins
import dis
import functools
import random
import re
from types import BuiltinFunctionType, CodeType, FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np

from .arrays import is_traced
from .frames import ENTRY, is_users
from .swaps import swapped
from .tape import TAPE, Endless, FoundLoop, Refused

# Compiled functions whose answer changes, or that would leave the hooks behind.
_CHANGING = re.compile(
    r"time\.(time|monotonic|perf_counter|process_time|thread_time|clock_gettime|localtime|gmtime|strftime)\w*"
    r"|(posix|nt)\.(urandom|getrandom|getpid|fork|system|posix_spawn|times)|\w*\.fork_exec|_thread\.start\w+"
    r"|.*date(time)?\.(now|utcnow|today)|sys\.(get|set)(trace|profile)|builtins\.input|.*socket\.\w+"
)
# Errors of the interpreter that a plain number would cause as well.
_SAME_FOR_FLOATS = re.compile(
    r"'TracingNumber' (has no len|object is not (iterable|subscriptable|callable))"
    r"|'TracingNumber' object has no attribute|non-iterable TracingNumber|'NoneType'"
    r"|math domain error|expected a (positive|nonnegative|number in)"
)
_HARMLESS = (
    ArithmeticError,
    ImportError,
    LookupError,
    NameError,
    StopIteration,
    GeneratorExit,
    Refused,
)
_CACHED = type(functools.cache(abs))
# Containers are searched for functions to swap up to this length and depth.
LONGEST, DEEPEST = 200, 3


class _NumpyWithStandIns:
    """For code that calls `np.float64`, which cannot be swapped within NumPy itself."""

    def __getattr__(self, name: str) -> Any:
        return swapped(getattr(np, name))


_NUMPY_WITH_STAND_INS = _NumpyWithStandIns()


class Watch:
    def __init__(self) -> None:
        self._prepared: set[CodeType] = set()
        # By id. Each object is held, so that no other one gets its id.
        # Code that `exec` runs holds Python's own names, which the stand-ins need as they are.
        self._seen: dict[int, Any] = {id(vars(builtins)): vars(builtins)}
        self._generators: list[tuple[Any, str]] = [
            (own, _state(own)) for own in (random, np.random)
        ]
        self._last_error: BaseException | None = None

    def on_call(self, frame: FrameType, *_: Any) -> Any:
        code = frame.f_code
        if not is_users(frame):
            if code.co_name == "wait" and frame.f_globals.get("__name__") == "threading":
                self._stop("it waits for another thread", frame)
            return None
        if code.co_name == "<module>" and frame.f_globals.get("__spec__") and _is_importing(frame):
            return None
        if code not in self._prepared or id(frame.f_globals) not in self._seen:
            self._prepare(frame)
        local = frame.f_locals
        for name, item in [*local.items()]:
            is_fresh = name not in code.co_freevars and name != "self"
            if (found := self._swapped(item, DEEPEST, is_fresh)) is not item:
                local[name] = found
        frame.f_trace_lines = False
        return self._on_event

    def on_compiled_call(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "c_call" and not str(frame.f_globals.get("__name__")).startswith(__package__):
            name = f"{function.__module__ or ''}.{function.__qualname__}"
            if _CHANGING.fullmatch(name) and not (_is_importing(frame) or _is_for_a_log(frame)):
                self._stop(f"it calls {name.lstrip('.')}, so it is not repeatable", frame)

    def has_drawn_random_numbers(self) -> bool:
        found, generators = False, self._generators
        for number, (generator, state) in enumerate(generators):
            generators[number] = generator, (now := _state(generator))
            found |= now != state
        return found

    def has_seen(self, error: BaseException) -> bool:
        """Whether it came through the user's code, or is known to be the function's own."""
        return error is self._last_error or error is TAPE.genuine

    def _on_event(self, frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and details[1] is not self._last_error:
            self._last_error = details[1]
            if not _is_genuine(*details[1:]):
                TAPE.note_refusal(
                    f"a tracing number causes {details[1]!r}, as in compiled code", frame
                )
        return self._on_event

    def _prepare(self, frame: FrameType) -> None:
        code, names = frame.f_code, frame.f_globals
        self._prepared.add(code)
        self._seen[id(names)], used = names, set(code.co_names)
        if used & {"builtins", "__builtins__"} or ("__class__" in used and used & {"float", "int"}):
            TAPE.note_refusal("it looks into Python's own types", frame)
        # What `type` returns must be the same stand-ins that the code compares it with.
        for name in used | ({"float", "int"} if "type" in used else set()):
            item = names.get(name, getattr(builtins, name, None))
            if item is np and "float64" in used:
                names[name] = _NUMPY_WITH_STAND_INS
            elif type(item) is ModuleType:
                self._swap_entries(
                    vars(item), used & vars(item).keys() if _is_users_module(item) else (), 1
                )
            elif (found := self._swapped(item, DEEPEST)) is not item:
                names[name] = found

    def _swapped(self, item: Any, depth: int, is_fresh: bool = False) -> Any:
        """Also swaps what it holds. What `is_fresh` may have been made during this call."""
        kind = type(item)
        if (
            kind in (float, int, str, np.ndarray, np.float64, FunctionType)
            and swapped(item) is item
        ):
            return item
        if (found := swapped(item)) is not item or is_traced(item) or not depth:
            return found
        if kind is tuple and len(item) <= LONGEST:
            entries = tuple(self._swapped(entry, depth - 1, is_fresh) for entry in item)
            return item if all(a is b for a, b in zip(item, entries)) else entries
        if id(item) not in self._seen and kind is not ModuleType:
            self._seen[id(item)] = item
            for base in (base for base in kind.__mro__ if not _is_librarys(base)):
                _swap_class_attributes(base)
            if isinstance(item, random.Random | np.random.Generator | np.random.RandomState):
                self._generators += [] if is_fresh else [(item, _state(item))]
            elif kind in (list, dict) and len(item) <= LONGEST:
                self._swap_entries(item, range(len(item)) if kind is list else [*item], depth - 1)
            elif (
                kind.__dictoffset__
                and type(own := vars(item)) is dict
                and len(own) <= LONGEST
                and not _is_librarys(kind)
            ):
                self._swap_entries(own, [*own], depth - 1)
        return item

    def _swap_entries(self, container: Any, keys: Any, depth: int) -> None:
        for key in keys:
            if (found := self._swapped(container[key], depth)) is not container[key]:
                container[key] = found

    @staticmethod
    def _stop(reason: str, frame: FrameType) -> None:
        TAPE.note_refusal(reason, frame)
        raise Refused


def _is_librarys(kind: type) -> bool:
    return str(kind.__module__).partition(".")[0] in (
        "numpy",
        "scipy",
        "sklearn",
        "pandas",
        "pyomo",
        "logging",
    )


def _is_users_module(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] not in ("numpy", "scipy", "builtins")


def _state(generator: Any) -> str:
    if isinstance(generator, np.random.Generator):
        return str(generator.bit_generator.state)
    if hasattr(generator, "get_state"):
        _, key, *rest = generator.get_state()
        return str((hash(key.tobytes()), rest))
    return "" if isinstance(generator, random.SystemRandom) else str(hash(generator.getstate()))


def _is_importing(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_code.co_name not in (ENTRY, "_find_and_load"):
        frame = frame.f_back
    return frame is not None and frame.f_code.co_name == "_find_and_load"


def _is_genuine(error: BaseException, traceback: Any) -> bool:
    if (
        error is TAPE.genuine
        or traceback is None
        or isinstance(error, Refused | Endless | FoundLoop | ImportError)
    ):
        return True
    while traceback.tb_next is not None:
        traceback = traceback.tb_next
    frame, message = traceback.tb_frame, str(error) if not is_traced(error.args) else ""
    if not is_users(frame):
        # The stand-ins pass plain numbers on to the originals.
        is_passed_on = frame.f_code.co_name == "stand_in" and isinstance(
            error, ArithmeticError | ValueError
        )
        return (is_passed_on and "Tracing" not in message) or isinstance(error, Warning | KeyError)
    if dis.opname[frame.f_code.co_code[traceback.tb_lasti]] in ("RAISE_VARARGS", "RERAISE"):
        return True
    is_plain = isinstance(error, (*_HARMLESS, AttributeError)) and "Tracing" not in message
    return is_plain or bool(_SAME_FOR_FLOATS.search(message))


def _is_for_a_log(frame: FrameType) -> bool:
    """Pyomo times the construction of each component."""
    owner = type(frame.f_locals.get("self"))
    return (owner.__module__, owner.__name__) == ("pyomo.common.timing", "ConstructionTimer")


def _swap_class_attributes(kind: type) -> None:
    for name, item in [*vars(kind).items()]:
        if type(item) is _CACHED:
            setattr(kind, name, swapped(item))
        elif type(item) in (BuiltinFunctionType, np.ufunc) and swapped(item) is not item:
            # A stand-in would be bound to the instance, unlike a compiled function.
            setattr(kind, name, staticmethod(swapped(item)))
