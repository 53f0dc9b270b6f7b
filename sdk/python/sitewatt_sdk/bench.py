"""Runs a plugin natively, for its own tests."""

import json
import math
from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import astuple
from datetime import UTC, datetime, timedelta
from typing import Any, Generic

from .plugin import Config, Plugin, State
from .ports import Control, Key, Port, SeriesInput
from .runner import Runner
from .setup import Device, Setup, Site
from .step import Answer, Given, Readable
from .values import Health, Moment, Outcome, Pending, Refusal, Sample, Slot

A_MONDAY = datetime(2026, 6, 1, tzinfo=UTC)
#: The names of devices, by port.
Bindings = dict[str, list[str]]


def chosen_for(port: Port, devices: Sequence[Device], names: Sequence[str]) -> list[Device | None]:
    known = {device.name: device for device in devices}
    for name in set(names) - known.keys():
        raise Refusal(f"port `{port.name}` is bound to `{name}`, and the bench has no such device")
    if len(names) > 1 and not port.is_list:
        raise Refusal(f"port `{port.name}` takes one channel, not a list")
    if not names and not port.optional:
        raise Refusal(f"port `{port.name}` has no channel; give it one with `bind`")
    return [known[name] for name in names]


def devices_of(port: Port, devices: Sequence[Device], bind: Bindings) -> list[Device | None]:
    """An input that fits no device gets a channel of none, so a test need not declare it."""
    if port.name in bind or port.explicit:
        return chosen_for(port, devices, bind.get(port.name, ()))
    if port.follows:
        return devices_of(port.follows, devices, bind)
    kinds = {pattern.split(".")[0] for pattern in port.wants}
    fits: list[Device | None] = [device for device in devices if device.kind in kinds]
    if len(fits) > 1 and not port.many:
        raise Refusal(f"port `{port.name}` fits several devices; say which with `bind`")
    if not fits and port.role == "control" and not port.optional:
        raise Refusal(f"port `{port.name}` has no channel; it wants {' or '.join(port.wants)}")
    return fits if fits or port.many or port.role == "control" else [None]


class Bench(Generic[Config, State]):
    """A plugin under test, with a clock that the test moves.

    Before each step it saves the state and reads it back, and fails if that loses anything.
    `saved` is what `sitewatt state show PLUGIN --raw` prints. `states` are by control port.
    `bind` names the devices of a port that is explicit or fits several. Controls have no limits.
    """

    def __init__(
        self,
        plugin: type[Plugin[Config, State]],
        config: dict[str, Any],
        devices: Sequence[Device] = (),
        *,
        bind: Bindings | None = None,
        states: dict[str, dict[str, float]] | None = None,
        saved: bytes | None = None,
        local_time: datetime | None = A_MONDAY,
    ) -> None:
        items = {port.name: devices_of(port, devices, bind or {}) for port in plugin.ports}
        bound = {(name, i): device for name in items for i, device in enumerate(items[name])}
        named = {key: states[key[0]] for key in bound if states and key[0] in states}
        counts = {name: len(found) for name, found in items.items()}
        self._setup = Setup(Site(), max(plugin.period_s, Site.cycle_s), counts, bound, named)
        self._runner = Runner(plugin, config, self._setup)
        if saved is not None:
            self._runner.restore(saved)
        self._given = Given(self._runner.stepped_s or 0.0, local_time)
        self._values: dict[Key, float] = {}
        self._alarms: dict[str, str] = {}

    @property
    def state(self) -> State:
        return self._runner.state

    def saved(self) -> bytes:
        return self._runner.save()

    def set(self, port: Readable, value: float | None) -> None:
        """It is sampled at the next step, and holds until it is set again."""
        self._given.samples.pop(port.key, None)
        self._values.pop(port.key, None)
        if value is not None:
            self._values[port.key] = float(value)

    def set_series(self, port: SeriesInput, slots: Iterable[Slot]) -> None:
        self._given.series[port.key] = list(slots)

    def set_pending(self, control: Control, pending: Pending) -> None:
        self._given.pending[control.key] = pending

    def set_outcome(self, control: Control, outcome: Outcome) -> None:
        self._given.outcomes[control.key] = outcome

    def set_health(self, device: str, health: Health) -> None:
        self._given.health[device] = health

    def command(self, name: str, **arguments: Any) -> str:
        now = Moment(self._given.now_s, self._given.local_time)
        return self._runner.command(name, arguments, now)

    def step(self, elapsed_s: float = 1.0) -> Answer:
        """While a required input is absent there is no step, and fallbacks and alarms stand."""
        given, plugin = self._given, self._runner.plugin
        given.now_s += elapsed_s
        if given.local_time:
            given.local_time += timedelta(seconds=elapsed_s)
        given.samples |= {key: Sample(value, given.now_s) for key, value in self._values.items()}
        self._values = {}
        self._sample_series()
        if any(it.is_required and it.key not in given.samples for it in plugin.ports):
            return Answer(requests=dict(self._setup.fallbacks), alarms=dict(self._alarms))
        self._check_saving()
        answer = self._runner.step(given)
        self._check_saving()
        self._alarms = answer.alarms
        for (port, _), request in answer.requests.items():
            if not all(it is None or math.isfinite(it) for it in astuple(request)):
                raise AssertionError(f"{request} on `{port}` is not finite, which fails a plugin")
        if answer.job is not None:
            self._work(answer.job)
        return answer

    def _sample_series(self) -> None:
        """A series' value is that of the slot which covers now."""
        given = self._given
        unix_s = given.local_time.timestamp() if given.local_time else math.nan
        for key, slots in given.series.items():
            given.samples.pop(key, None)
            for slot in slots:
                if slot.start <= unix_s < slot.end:
                    given.samples[key] = Sample(float(slot.value), given.now_s)

    def _check_saving(self) -> None:
        before = deepcopy(vars(self.state))
        self._runner.restore(self.saved())
        if vars(self.state) != before:
            raise AssertionError(f"{before} comes back from the disk as {vars(self.state)}")

    def _work(self, job: Any) -> None:
        """The next step gets the result. Both ways it passes through JSON, as in the sandbox."""
        self._given.is_job_running = False
        try:
            done = self._runner.plugin.work(json.loads(json.dumps(job)))
            self._given.job_done = json.loads(json.dumps(done))
        except Refusal as refusal:
            self._given.job_failure = str(refusal)
