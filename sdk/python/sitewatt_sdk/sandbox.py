"""Turns what would trap in the sandbox into an exception that says why."""

import builtins
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn


class LateImports:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> NoReturn:
        raise ImportError(f"import `{name}` at the top of the file: nothing can be loaded later")


def lacking(why: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: Any, **named: Any) -> NoReturn:
        raise OSError(why)

    return refuse


def enter(log: Callable[[str], None]) -> None:
    """To be called once the component is built, since the build itself needs all of these."""
    if sys.meta_path == [LateImports]:
        return
    sys.meta_path[:] = [LateImports]

    def print_to_log(*values: Any, sep: str = " ", **named: Any) -> None:
        log(sep.join(map(str, values)))

    vars(builtins).update(print=print_to_log, open=lacking("a plugin has no files"))
    no_clock = lacking("a plugin has no clock: use `step.now_s` or `step.local_time`")
    clocks = [name + unit for name in ("time", "monotonic", "perf_counter") for unit in ("", "_ns")]
    vars(time).update(dict.fromkeys([*clocks, "sleep"], no_clock))
