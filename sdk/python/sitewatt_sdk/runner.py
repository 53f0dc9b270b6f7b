"""Drives a plugin through the calls of the world, in the sandbox and on the bench alike."""

import json
from collections.abc import Callable
from copy import deepcopy
from dataclasses import astuple
from inspect import getmembers, signature
from typing import Any, Generic, get_args, get_origin, get_type_hints

from .plugin import Config, Plugin, State
from .ports import Key
from .schema import from_json, to_json
from .setup import Setup
from .step import Answer, Given, Step
from .values import Moment, Refusal, Slot

AnyPlugin = type[Plugin[Any, Any]]


def config_and_state_types(plugin: AnyPlugin) -> tuple[Any, ...]:
    for base in getattr(plugin, "__orig_bases__", ()):
        if get_origin(base) is Plugin:
            return get_args(base)
    raise TypeError(f"{plugin.__name__} must extend Plugin[Config, State], with its own two types")


def commands(plugin: AnyPlugin) -> dict[str, tuple[Callable[..., str], Any]]:
    """Each method with the type of its arguments, by the command's name."""
    found = {}
    for name, method in getmembers(plugin):
        if getattr(method, "is_command", False):
            arguments = list(signature(method).parameters)[1]
            found[name.replace("_", "-")] = method, get_type_hints(method)[arguments]
    return found


class Runner(Generic[Config, State]):
    def __init__(self, plugin: type[Plugin[Config, State]], config: Any, setup: Setup) -> None:
        config_type, self.state_type = config_and_state_types(plugin)
        self.plugin, self.setup = plugin(from_json(config_type, config), setup), setup
        self.state: State = self.state_type()
        self.commands = commands(plugin)
        self.stepped_s: float | None = None
        #: The series outputs that stand, and those that the gateway has yet to be sent again.
        self.series: dict[Key, list[Slot]] = {}
        self.restored_series: dict[Key, list[Slot]] = {}

    def step(self, given: Given) -> Answer:
        before_s = given.now_s if self.stepped_s is None else self.stepped_s
        step = Step(self.setup, given, max(0.0, given.now_s - before_s))
        self.stepped_s, given.job_done, given.job_failure = given.now_s, None, None
        step.answer.series, self.restored_series = self.restored_series, {}
        self.plugin.step(self.state, step)
        self.series |= step.answer.series
        return step.answer

    def command(self, name: str, arguments: Any, now: Moment) -> str:
        if name not in self.commands:
            raise Refusal(f"it has no command {name!r}")
        method, kind = self.commands[name]
        state = deepcopy(self.state)
        more = [now] if len(signature(method).parameters) > 3 else []
        answer = method(self.plugin, from_json(kind, arguments), state, *more)
        # Only now, so that a refusal changes nothing.
        self.state = state
        return answer or ""

    def lasting_name(self, key: Key) -> tuple[str, str | int]:
        """An item goes by its device, since its place in a list changes with the site file."""
        device = self.setup.bound[key]
        return key[0], device.name if device else key[1]

    def save(self) -> bytes:
        series = [
            [*self.lasting_name(key), [astuple(slot) for slot in slots]]
            for key, slots in self.series.items()
        ]
        saved = {"format": 1, "version": self.plugin.state_version, "stepped_s": self.stepped_s}
        return json.dumps({**saved, "state": to_json(self.state), "series": series}).encode()

    def restore(self, data: bytes) -> None:
        try:
            saved = json.loads(data)
        except ValueError:
            saved = None
        if not isinstance(saved, dict) or saved.get("format") != 1:
            raise Refusal("it is in a format that this plugin does not know")
        if saved["version"] == self.plugin.state_version:
            self.state = from_json(self.state_type, saved["state"])
        else:
            self.state = self.plugin.migrate(saved["version"], saved["state"])
        self.stepped_s = saved.get("stepped_s")
        outputs = {it.name for it in self.plugin.ports if it.role == "output" and it.is_series}
        keys = {self.lasting_name(key): key for key in self.setup.bound if key[0] in outputs}
        self.restored_series = {
            keys[port, item]: [Slot(*row) for row in rows]
            for port, item, rows in saved.get("series", [])
            if (port, item) in keys
        }
        self.series = dict(self.restored_series)
