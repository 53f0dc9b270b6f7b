"""The Python SDK on its own bench."""

import json
import math
import unittest
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from sitewatt_sdk import (
    Bench,
    Control,
    Device,
    Health,
    Input,
    Moment,
    OptionalInput,
    Outcome,
    Output,
    Pending,
    Plugin,
    Refusal,
    Request,
    SeriesInput,
    SeriesOutput,
    Slot,
    command,
    setting,
)
from sitewatt_sdk.bench import A_MONDAY
from sitewatt_sdk.schema import schema_of

HEATERS = Control("heaters", "", wants=["load.mode"], many=True)
POWER = OptionalInput("power", "W", wants=["load.power"], follows=HEATERS)
GRID = Input("grid", "W", wants=["grid.power"])
SQUARE = Output("square", "")


@dataclass
class Config:
    percent: float = setting("A share.", default=50.0, minimum=0, maximum=100)
    mode: Literal["off", "boost"] = "boost"


@dataclass
class State:
    watched_s: float = 0.0
    seen: dict[str, float] = field(default_factory=dict)


@dataclass
class Set:
    to: float = setting("The count.", maximum=10)


class Heating(Plugin[Config, State]):
    name = "heating"
    version = "2"
    ports = (HEATERS, POWER, GRID, SQUARE)
    state_version = 2

    def __init__(self, config, setup):
        self.mode = setup.state(HEATERS, config.mode)
        setup.fallback(HEATERS, Request(target=1))

    def step(self, state, step):
        state.watched_s += step.watched_s
        for heater in step.items(HEATERS):
            outcome = step.outcome(heater)
            if problem := step.health(heater).problem:
                step.alarm(f"heater-{heater.index}", problem)
            else:
                step.request(heater, Request(target=self.mode), outcome and outcome.overruled_by)
        if step.job_done is not None:
            step.output(SQUARE, step.job_done)
        step.start_job(sum(step.optional(power) or 0 for power in step.items(POWER)))

    @classmethod
    def work(cls, job):
        return job * job

    @classmethod
    def migrate(cls, version, state):
        return State(watched_s=60.0 * state["minutes"])

    @command
    def set_count(self, arguments: Set, state: State) -> str:
        state.watched_s = arguments.to
        if arguments.to < 0:
            raise Refusal("it is negative")
        return "set"


def running(config=None, saved=None):
    devices, states = [Device("a", "load"), Device("b", "load")], {"heaters": {"boost": 3.0}}
    bench = Bench(Heating, config or {}, devices, states=states, saved=saved)
    for port, value in [(GRID, 0), (POWER.item(0), 3), (POWER.item(1), 4)]:
        bench.set(port, value)
    return bench


CARS = Control("cars", "W", wants=["ev-charger.power_setpoint"], many=True)
PRICE = SeriesInput("price", "/kWh", wants=["tariff.import_price"])
LIMIT = OptionalInput("limit", "W", explicit=True)
PLAN = SeriesOutput("plan", "W", follows=CARS)
MIDNIGHT = A_MONDAY.timestamp()


@dataclass
class Cheap:
    max_w: float = math.inf


@dataclass
class Boosted:
    until_s: float = 0.0
    has_planned: bool = False


class Boosting:
    @command
    def boost(self, arguments: Set, state: Boosted, now: Moment) -> str:
        state.until_s = now.now_s + arguments.to
        return f"from {now.local_time:%H:%M}"


class Charging(Boosting, Plugin[Cheap, Boosted]):
    name = "charging"
    version = "1"
    ports = (CARS, PRICE, LIMIT, PLAN)

    def __init__(self, config, setup):
        self.max_w, self.has_limit = config.max_w, setup.is_bound(LIMIT)

    def step(self, state, step):
        step.status(f"price {step.optional(PRICE)}, limit {self.has_limit}")
        step.alarm("always", "it stands")
        for car in step.items(CARS):
            step.request(car, Request(max=self.max_w))
            if not state.has_planned:
                step.output_series(PLAN.item(car.index), [Slot(0, 1, 100 + car.index)])
        state.has_planned = True


def charging(cars="ab", config=None, **more):
    devices = [Device(name, "ev-charger") for name in cars]
    bench = Bench(Charging, {"max_w": 1} if config is None else config, devices, **more)
    bench.set_series(PRICE, [Slot(MIDNIGHT, MIDNIGHT + 3600, 0.25)])
    return bench


class ChargingTest(unittest.TestCase):
    def test_a_series_has_the_value_of_now_and_past_its_end_only_the_alarms_stand(self):
        bench = charging()
        self.assertIn("price 0.25", bench.step().status)
        waiting = bench.step(3600)
        self.assertEqual((waiting.requests, waiting.alarms), ({}, {"always": "it stands"}))

    def test_a_saved_series_stays_with_its_device_when_the_list_changes(self):
        before = charging("ab")
        before.step()
        series = charging("bc", saved=before.saved()).step().series
        self.assertEqual(series, {("plan", 0): [Slot(0, 1, 101)]})

    def test_an_explicit_port_is_bound_only_where_the_test_says(self):
        self.assertIn("limit False", charging().step().status)
        self.assertIn("limit True", charging(bind={"limit": ["a"]}).step().status)
        self.assertEqual(len(charging(bind={"cars": ["b"]}).step().requests), 1)
        for bind, why in [
            ({"limit": ["x"]}, "no such device"),
            ({"limit": ["a", "b"]}, "takes one channel"),
            ({"cars": []}, "has no channel"),
        ]:
            self.assertRaisesRegex(Refusal, why, charging, bind=bind)

    def test_a_request_that_is_not_finite_fails_the_test(self):
        self.assertRaisesRegex(AssertionError, "not finite", charging(config={}).step)

    def test_an_infinite_default_leaves_the_schema_valid_json(self):
        self.assertEqual(schema_of(Cheap)["properties"], {"max_w": {"type": "number"}})

    def test_an_inherited_command_is_told_the_time(self):
        bench = charging()
        bench.step(600)
        self.assertEqual((bench.command("boost", to=5), bench.state.until_s), ("from 00:10", 605))


class SdkTest(unittest.TestCase):
    def test_each_item_has_its_own_health_and_outcome(self):
        bench = running()
        bench.set_health("a", Health(writing_problem="no answer"))
        bench.set_outcome(HEATERS.item(1), Outcome(Pending(1), overruled_by="a hold"))
        answer = bench.step()
        self.assertEqual(answer.alarms, {"heater-0": "no answer"})
        self.assertEqual(answer.requests, {("heaters", 1): Request(target=3)})
        self.assertEqual(answer.reasons, {("heaters", 1): "a hold"})

    def test_a_job_comes_back_at_the_next_step(self):
        bench = running()
        self.assertEqual([bench.step().output(SQUARE) for _ in range(2)], [None, 49])

    def test_the_fallback_stands_while_an_input_is_absent_and_that_is_not_watched(self):
        bench = running()
        bench.step()
        bench.set(GRID, None)
        self.assertEqual(bench.step(3600).request(HEATERS), Request(target=1))
        bench.set(GRID, 0)
        bench.step()
        self.assertEqual(bench.state.watched_s, 2)

    def test_settings_and_arguments_are_refused_at_their_keys(self):
        for config, why in [
            ({"percent": 101}, "percent: 101 is greater than the maximum"),
            ({"percent": True}, "percent: True is not of the type float"),
            ({"percnt": 1}, "unknown key `percnt`"),
            ({"mode": "off"}, "no state 'off'; it has boost"),
        ]:
            self.assertRaisesRegex(Refusal, why, running, config)
        bench = running()
        self.assertRaisesRegex(Refusal, "to: 11 is greater", bench.command, "set-count", to=11)
        self.assertRaisesRegex(Refusal, "it needs `to`", bench.command, "set-count")
        self.assertRaisesRegex(Refusal, "negative", bench.command, "set-count", to=-1)
        self.assertEqual(bench.state.watched_s, 0)
        self.assertEqual((bench.command("set-count", to=7), bench.state.watched_s), ("set", 7))

    def test_an_old_state_is_migrated_and_one_with_an_unknown_field_is_refused(self):
        def saved(version):
            return json.dumps({"format": 1, "version": version, "state": {"minutes": 2}}).encode()

        self.assertEqual(running(saved=saved(1)).state.watched_s, 120)
        self.assertRaisesRegex(Refusal, "unknown key `minutes`", running, saved=saved(2))
        self.assertRaisesRegex(Refusal, "format", running, saved=b"\x01\xff")

    def test_a_state_that_would_not_come_back_from_the_disk_fails_the_test(self):
        bench = running()
        bench.state.seen[1] = 2.0
        self.assertRaisesRegex(AssertionError, "comes back from the disk", bench.step)

    def test_an_input_that_may_be_absent_cannot_be_declared_as_required(self):
        self.assertRaisesRegex(TypeError, "OptionalInput", Input, "power", "W", follows=HEATERS)

    def test_the_manuals_example_latches_and_is_reset(self):
        page = (Path(__file__).parents[2] / "docs/sdk-python.md").read_text()
        example = {"__name__": __name__}
        exec(page.split("```python")[1].split("```")[0], example)  # noqa: S102
        bench = Bench(example["Latch"], {"max_v": 250}, [Device("pv", "pv")])
        for volts in (251, 230):
            bench.set(example["VOLTAGE"], volts)
            self.assertIn("stopped", bench.step().alarms)
        self.assertEqual((bench.command("reset"), bench.step().alarms), ("it runs again", {}))
