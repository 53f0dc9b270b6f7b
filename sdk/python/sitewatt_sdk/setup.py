"""What a plugin is told at its start."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

from .ports import Control, Key, Port
from .values import ControlRange, Refusal, Request

P = TypeVar("P", bound=Port)


@dataclass(frozen=True)
class Site:
    id: str = "bench"
    timezone: str = "UTC"
    nominal_frequency_hz: float = 50.0
    nominal_voltage_v: float = 230.0
    cycle_s: float = 1.0


@dataclass(frozen=True)
class Device:
    name: str
    kind: str
    #: Its ratings, under their keys in the site file.
    nameplate: dict[str, Any] = field(default_factory=dict)

    def require(self, key: str) -> float:
        """A rating that the plugin cannot do without, such as `rated_power_w`."""
        if key not in self.nameplate:
            raise Refusal(f"it needs `{key}` in [devices.{self.name}]")
        return float(self.nameplate[key])


@dataclass
class Setup:
    """The site, and what each port is bound to."""

    site: Site
    #: The longest time between two steps while the inputs are there.
    period_s: float
    #: How many items each port has.
    counts: dict[str, int]
    #: The device of each item that is bound, if its channel has one.
    bound: dict[Key, Device | None]
    named_states: dict[Key, dict[str, float]] = field(default_factory=dict)
    ranges: dict[Key, ControlRange] = field(default_factory=dict)
    fallbacks: dict[Key, Request] = field(default_factory=dict)

    def items(self, port: P) -> list[P]:
        return [port.item(index) for index in range(self.counts[port.name])]

    def is_bound(self, port: Port) -> bool:
        if port.name not in self.counts:
            raise TypeError(f"port `{port.name}` is not in the plugin's `ports`")
        return port.key in self.bound

    def device(self, port: Port) -> Device:
        """The device that a port's channel tells of."""
        device = self.bound.get(port.key)
        if device is None:
            raise Refusal(f"port `{port.name}` must be bound to a device")
        return device

    def range(self, control: Control) -> ControlRange | None:
        """It is `None` if the control is not bound."""
        return self.ranges.get(control.key, ControlRange()) if self.is_bound(control) else None

    def state(self, control: Control, name: str) -> float:
        """The value to ask for, to put a control in the state of this name."""
        states = self.named_states.get(control.key, {})
        for own, value in states.items():
            if own.lower() == name.lower():
                return value
        has = ", ".join(states) or "none"
        raise Refusal(f"the control of port `{control.name}` has no state {name!r}; it has {has}")

    def fallback(self, control: Control, request: Request) -> None:
        """Sets the request that stands while the plugin is failed or lacks a required input."""
        if self.is_bound(control):
            self.fallbacks[control.key] = request
