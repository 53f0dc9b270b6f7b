"""What a plugin reads and writes in one step."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from .ports import Control, Input, Key, OptionalInput, Output, Port, SeriesInput, SeriesOutput
from .setup import P, Setup
from .values import Health, Outcome, Pending, Request, Sample, Slot

Readable = Input | OptionalInput | SeriesInput


@dataclass
class Given:
    """All that the gateway has told the plugin. It lasts from step to step."""

    now_s: float = 0.0
    local_time: datetime | None = None
    samples: dict[Key, Sample] = field(default_factory=dict)
    pending: dict[Key, Pending] = field(default_factory=dict)
    series: dict[Key, list[Slot]] = field(default_factory=dict)
    outcomes: dict[Key, Outcome] = field(default_factory=dict)
    health: dict[str, Health] = field(default_factory=dict)
    is_job_running: bool = False
    job_done: Any = None
    job_failure: str | None = None


@dataclass
class Answer:
    """All that one step has said."""

    requests: dict[Key, Request] = field(default_factory=dict)
    outputs: dict[Key, float] = field(default_factory=dict)
    series: dict[Key, list[Slot]] = field(default_factory=dict)
    status: str = ""
    reasons: dict[Key, str] = field(default_factory=dict)
    job: Any = None
    #: Each message by its alarm's name.
    alarms: dict[str, str] = field(default_factory=dict)
    #: Whether each is a warning, and its message.
    events: list[tuple[bool, str]] = field(default_factory=list)
    asks_for_save: bool = False

    def request(self, control: Control) -> Request:
        return self.requests.get(control.key, Request())

    def output(self, port: Output) -> float | None:
        return self.outputs.get(port.key)


class Step:
    """One step's inputs, and the answer being made."""

    def __init__(self, setup: Setup, given: Given, elapsed_s: float) -> None:
        self._setup, self._given, self.answer = setup, given, Answer()
        #: On a clock that never goes back, not even across a restart of the gateway.
        self.now_s = given.now_s
        #: The site's date and time, unless the gateway's clock is not yet plausible.
        self.local_time = given.local_time
        #: Since the previous step. It is long after an input was absent or the gateway was down.
        self.elapsed_s = elapsed_s
        #: The part of that which this step's readings can stand for: two periods at most.
        self.watched_s = min(elapsed_s, 2 * setup.period_s)
        self.unwatched_s = elapsed_s - self.watched_s
        #: What `Plugin.work` returned or why it failed, in the one step to which that is delivered.
        self.job_done, self.job_failure = given.job_done, given.job_failure

    def items(self, port: P) -> list[P]:
        return self._setup.items(port)

    def input(self, port: Input) -> float:
        return self._given.samples[port.key].value

    def optional(self, port: Readable) -> float | None:
        sample = self.sample(port)
        return None if sample is None else sample.value

    def sample(self, port: Readable) -> Sample | None:
        return self._given.samples.get(port.key) if self._setup.is_bound(port) else None

    def series(self, port: SeriesInput) -> list[Slot]:
        return self._given.series.get(port.key, [])

    def pending(self, control: Control) -> Pending:
        """What lower priorities left."""
        return self._given.pending.get(control.key, Pending())

    def outcome(self, control: Control) -> Outcome | None:
        """Where the control's chain ended in the last cycle, and who overruled this plugin."""
        return self._given.outcomes.get(control.key)

    def health(self, port: Port) -> Health:
        device = self._setup.bound.get(port.key)
        return self._given.health.get(device.name, Health()) if device else Health()

    def request(self, control: Control, request: Request, reason: str = "") -> None:
        """It stands until the next step. On a control that is not bound it does nothing."""
        if not isinstance(request, Request):
            raise TypeError(f"{request!r} is not a Request, such as Request(max=5000)")
        if self._setup.is_bound(control):
            self.answer.requests[control.key] = request
            self.answer.reasons[control.key] = reason

    def output(self, port: Output, value: float) -> None:
        if self._setup.is_bound(port):
            self.answer.outputs[port.key] = float(value)

    def output_series(self, port: SeriesOutput, slots: Iterable[Slot]) -> None:
        """It stands until it is replaced, also across a restart."""
        if self._setup.is_bound(port):
            self.answer.series[port.key] = list(slots)

    def status(self, text: str) -> None:
        """One short line that says why, which `explain` prints beside the request."""
        self.answer.status = text

    def alarm(self, name: str, message: str) -> None:
        """Say it in each step for as long as something is wrong."""
        self.answer.alarms[name] = message

    def event(self, message: str) -> None:
        self.answer.events.append((False, message))

    def warning(self, message: str) -> None:
        self.answer.events.append((True, message))

    def save_now(self) -> None:
        self.answer.asks_for_save = True

    def start_job(self, job: Any) -> bool:
        """Hands JSON data to `Plugin.work`, unless a job is running. Says whether it did."""
        if job is None:
            raise TypeError("a job needs data, such as {}")
        if self._given.is_job_running:
            return False
        self._given.is_job_running, self.answer.job = True, job
        return True
