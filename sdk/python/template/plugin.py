from dataclasses import dataclass

from sitewatt_sdk import Control, Input, Output, Plugin, Request, Setup, Step, setting

LIMIT = Control("limit", "W", wants=["pv.power_setpoint"])
POWER = Input("power", "W", wants=["pv.power"], follows=LIMIT)
AT_LIMIT = Output("at_limit", "s")


@dataclass
class Config:
    max_percent: float = setting(
        "The most that the inverter may give, in per cent of its rating.",
        default=70.0,
        minimum=0,
        maximum=100,
    )


@dataclass
class State:
    """It outlives swaps and restarts."""

    at_limit_s: float = 0.0


class Cap(Plugin[Config, State]):
    """Holds PV to a share of its rating, and counts how long that has cost power."""

    name = "template"
    version = "0.1.0"
    ports = (LIMIT, POWER, AT_LIMIT)
    priority = 40

    def __init__(self, config: Config, setup: Setup) -> None:
        self.limit_w = setup.device(LIMIT).require("rated_power_w") * config.max_percent / 100

    def step(self, state: State, step: Step) -> None:
        if step.input(POWER) >= 0.99 * self.limit_w:
            state.at_limit_s += step.watched_s
        step.request(LIMIT, Request(max=self.limit_w))
        step.output(AT_LIMIT, state.at_limit_s)
        step.status(f"held to {self.limit_w:.0f} W")
