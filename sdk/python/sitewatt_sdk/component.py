"""The component's exports. Only `sitewatt plugin build` imports this module."""

import json
from collections.abc import Callable
from datetime import datetime, timedelta, timezone
from traceback import walk_tb
from typing import Any, ParamSpec, TypeVar

import plugin as module
import wit_world
from componentize_py_types import Err
from wit_world.imports import types

from . import sandbox
from .plugin import Plugin
from .ports import Key, Port
from .runner import AnyPlugin, Runner, commands, config_and_state_types
from .schema import schema_of
from .setup import Device, Setup, Site
from .step import Answer, Given
from .values import ControlRange, Health, Moment, Outcome, Pending, Refusal, Request, Sample, Slot

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def find_plugin() -> AnyPlugin:
    classes = [it for it in vars(module).values() if isinstance(it, type) and it is not Plugin]
    found = [it for it in classes if issubclass(it, Plugin)]
    if len(found) != 1:
        raise TypeError(f"plugin.py must have one class that extends Plugin, and has {len(found)}")
    return found[0]


def describe_port(port: Port) -> types.Port:
    role, follows = types.Role[port.role.upper()], port.follows and port.follows.name
    flags = port.optional, port.explicit, port.many, port.is_series
    return types.Port(port.name, port.about, role, port.unit, list(port.wants), follows, *flags)


def summary(documented: Any) -> str:
    return (documented.__doc__ or "").strip().split("\n")[0]


def describe_command(name: str, method: Any, arguments: Any) -> types.CommandSpec:
    schema = json.dumps(schema_of(arguments))
    return types.CommandSpec(name, summary(method), schema, method.is_everyday)


def describe(plugin: AnyPlugin) -> types.Description:
    specs = [describe_command(name, *parts) for name, parts in commands(plugin).items()]
    ports = [describe_port(port) for port in plugin.ports]
    rank = float(plugin.period_s), plugin.priority, plugin.protective
    schema = json.dumps(schema_of(config_and_state_types(plugin)[0]))
    name, version = plugin.name, plugin.version
    return types.Description(name, version, summary(plugin), ports, *rank, schema, specs)


PLUGIN = find_plugin()
# Made while the component is built, so that a mistake in it stops the build.
DESCRIPTION = describe(PLUGIN)
schema_of(config_and_state_types(PLUGIN)[1])
PLACES = {port.name: place for place, port in enumerate(PLUGIN.ports)}


def key_at(address: types.Address) -> Key:
    return PLUGIN.ports[address.port].name, address.item


def address_of(key: Key) -> types.Address:
    return types.Address(PLACES[key[0]], key[1])


def place_of(error: BaseException) -> str:
    """The last line that the exception passed in the project's own files."""
    project, sdk = (f"{file.rpartition('/')[0]}/" for file in (module.__file__ or "", __file__))
    lines = [(frame.f_code, line) for frame, line in walk_tb(error.__traceback__)]
    in_project = [it for it in lines if it[0].co_filename.startswith(project)]
    code, line = ([it for it in in_project if not it[0].co_filename.startswith(sdk)] or lines)[-1]
    return f"{code.co_filename.removeprefix(project)}, line {line}, in {code.co_name}"


def reported(call: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A trap carries no text, so an exception and its line go through the log first."""

    def guarded(*arguments: Parameters.args, **named: Parameters.kwargs) -> Result:
        sandbox.enter(lambda text: wit_world.log(types.Level.INFO, text))
        try:
            return call(*arguments, **named)
        except Err:
            raise
        except BaseException as error:
            text = f"{place_of(error)}: {type(error).__name__}: {error}"
            wit_world.log(types.Level.ERROR, text)
            raise

    return guarded


def or_refusal(call: Callable[[], Result]) -> Result:
    try:
        return call()
    except Refusal as refusal:
        raise Err(str(refusal)) from None


def read_setup(setup: types.Setup) -> Setup:
    devices = {it.name: Device(it.name, it.kind, json.loads(it.nameplate)) for it in setup.devices}
    items = {port.name: found for port, found in zip(PLUGIN.ports, setup.bindings, strict=True)}
    bound = {
        (name, index): devices.get(binding.device)
        for name in items
        for index, binding in enumerate(items[name])
        if binding
    }
    states = {key_at(it.control): {s.name: s.value for s in it.states} for it in setup.controls}
    ranges = {key_at(it.control): ControlRange(it.min, it.max, it.least) for it in setup.controls}
    counts = {name: len(found) for name, found in items.items()}
    return Setup(Site(**vars(setup.site)), setup.period_s, counts, bound, states, ranges)


def local_time(wall: types.Wall | None) -> datetime | None:
    if wall is None:
        return None
    return datetime.fromtimestamp(wall.unix_s, timezone(timedelta(seconds=wall.utc_offset_s)))


def overruler(who: Any) -> str | None:
    match who:
        case types.Overruler_Plugin(rank):
            return str(rank.plugin)
        case types.Overruler_Bms(name):
            return str(name)
        case types.Overruler_Hold():
            return "a hold"
        case types.Overruler_Device():
            return "the device's own limits"
    return None


def hear(given: Given, news: Any) -> None:
    match news:
        case types.News_Series(it):
            given.series[key_at(it.address)] = [Slot(s.start, s.end, s.value) for s in it.slots]
        case types.News_Outcome(it):
            setpoint, who = Pending(**vars(it.setpoint)), overruler(it.overruled_by)
            given.outcomes[key_at(it.control)] = Outcome(setpoint, it.since_s, it.min, it.max, who)
        case types.News_Health(it):
            given.health[it.device] = Health(it.reading_problem, it.writing_problem)
        case types.News_JobDone(done):
            given.is_job_running, given.job_done = False, json.loads(done)
        case types.News_JobFailed(why):
            given.is_job_running, given.job_failure = False, why


def write_request(key: Key, request: Request) -> types.Request:
    parts = request.target, request.offset, request.min, request.max
    return types.Request(address_of(key), *(None if it is None else float(it) for it in parts))


def write_series(key: Key, slots: list[Slot]) -> types.Series:
    rows = [types.Slot(float(it.start), float(it.end), float(it.value)) for it in slots]
    return types.Series(address_of(key), rows)


def write_answer(answer: Answer) -> types.Answer:
    return types.Answer(
        outputs=[types.Output(address_of(key), value) for key, value in answer.outputs.items()],
        series=[write_series(*entry) for entry in answer.series.items()],
        requests=[write_request(*entry) for entry in answer.requests.items()],
        status=str(answer.status),
        reasons=[types.Reason(address_of(k), str(why)) for k, why in answer.reasons.items() if why],
        job=None if answer.job is None else json.dumps(answer.job).encode(),
        alarms=[types.Alarm(str(name), str(message)) for name, message in answer.alarms.items()],
        events=[types.Event(is_warning, str(message)) for is_warning, message in answer.events],
        save=answer.asks_for_save,
    )


class WitWorld:
    """Each call gets a new object, so the class itself holds what lasts."""

    runner: Runner[Any, Any]
    given = Given()
    #: The keys of a step's samples and pending set-points, by the role of their ports.
    keys: dict[str, list[Key]]

    def describe(self) -> types.Description:
        return DESCRIPTION

    @reported
    def start(self, setup: types.Setup) -> list[types.Request]:
        own = read_setup(setup)
        try:
            WitWorld.runner = Runner(PLUGIN, json.loads(setup.config), own)
        except Refusal as refusal:
            key = refusal.key.split(".") if refusal.key else []
            raise Err(types.Refusal(key, refusal.message)) from None
        WitWorld.keys = {
            role: [it.key for port in PLUGIN.ports if port.role == role for it in own.items(port)]
            for role in ("input", "control")
        }
        return [write_request(*entry) for entry in own.fallbacks.items()]

    @reported
    def restore(self, state: bytes) -> None:
        or_refusal(lambda: self.runner.restore(state))

    @reported
    def step(
        self,
        now: types.Time,
        samples: list[types.Sample | None],
        pending: list[types.Pending],
        news: list[types.News],
    ) -> types.Answer:
        given = self.given
        given.now_s, given.local_time = now.monotonic_s, local_time(now.wall)
        sampled = zip(self.keys["input"], samples, strict=True)
        given.samples = {key: Sample(it.value, it.sampled_s) for key, it in sampled if it}
        left = zip(self.keys["control"], pending, strict=True)
        given.pending = {key: Pending(it.value, it.min, it.max) for key, it in left}
        for item in news:
            hear(given, item)
        return write_answer(self.runner.step(given))

    @reported
    def command(self, now: types.Time, name: str, arguments: str) -> str:
        moment = Moment(now.monotonic_s, local_time(now.wall))
        return str(or_refusal(lambda: self.runner.command(name, json.loads(arguments), moment)))

    @reported
    def work(self, job: bytes) -> bytes:
        return json.dumps(or_refusal(lambda: PLUGIN.work(json.loads(job)))).encode()

    @reported
    def save(self) -> bytes:
        return self.runner.save()
