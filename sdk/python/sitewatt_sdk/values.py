"""The small records that pass between a plugin and the gateway."""

import math
from dataclasses import dataclass
from datetime import datetime


class Refusal(Exception):
    """Why a plugin will not start, obey a command or read a state. `key` is a setting's path."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(f"{key}: {message}" if key else message)
        self.message, self.key = message, key


@dataclass(frozen=True)
class Request:
    """It is applied to what lower priorities left, in the order of these fields."""

    target: float | None = None
    offset: float | None = None
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True)
class Pending:
    """A value, or else bounds on what the device does by itself."""

    value: float | None = None
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True)
class ControlRange:
    """What a device takes on one control, by its nameplate."""

    min: float = -math.inf
    max: float = math.inf
    #: A smaller magnitude becomes zero, as a charger's power below 6 A does.
    least: float = 0.0


@dataclass(frozen=True)
class Moment:
    """When a command has come, on the clocks that a step has."""

    now_s: float
    local_time: datetime | None


@dataclass(frozen=True)
class Sample:
    value: float
    sampled_s: float


@dataclass(frozen=True)
class Slot:
    """One interval of a series, in Unix seconds."""

    start: float
    end: float
    value: float


@dataclass(frozen=True)
class Outcome:
    """Where a control's chain ended in the last cycle, and the device's limits then."""

    setpoint: Pending
    since_s: float = 0.0
    min: float = -math.inf
    max: float = math.inf
    #: A plugin's or a BMS's name, "a hold" or "the device's own limits".
    overruled_by: str | None = None


@dataclass(frozen=True)
class Health:
    reading_problem: str | None = None
    writing_problem: str | None = None

    @property
    def problem(self) -> str | None:
        return self.reading_problem or self.writing_problem
