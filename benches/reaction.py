"""From the reply that first shows a frequency step to the write that answers it."""

import os
import shutil
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import sites
from disturbance import fresh_builds, open_dashboard, repeating
from processes import free_port, resident_mib, running, scratch, wait_until
from rig import PEERS, ROOT, SHARED_SITES, Device, device, gateway, percentile, programs, table

ROUNDS = 4
STEPS_A_ROUND = 150
# These are left out, since they include each program's first, slow pass through its code.
WARM_UP_STEPS = 10
# Well above the time to compile it: a build that is replaced meanwhile is never swapped in.
REBUILD_EVERY_S = 2.5

# Runs a controller against the device, and gives its process id.
Controller = Callable[[Path, Device], AbstractContextManager[int]]


def script(*command: str | Path) -> Controller:
    @contextmanager
    def run(_: Path, pv: Device) -> Iterator[int]:
        numbers = (pv.ports[0], pv.frequency_address, pv.limit_address)
        with running([*command, *map(str, numbers)]) as process:
            yield process.pid

    return run


@contextmanager
def node_red(folder: Path, pv: Device) -> Iterator[int]:
    modules = ROOT / "target/bench/node_modules"
    flow, settings = (shutil.copy(PEERS / name, folder) for name in ("flow.json", "settings.js"))
    command = ["node", f"{modules}/node-red/red.js", "-u", str(folder), "-s", settings, flow]
    env = os.environ | {
        "NODE_PATH": str(modules),
        "DEVICE_PORT": str(pv.ports[0]),
        "FREQUENCY_ADDRESS": str(pv.frequency_address),
        "LIMIT_ADDRESS": str(pv.limit_address),
    }
    with running(command, env=env) as process:
        yield process.pid


@contextmanager
def quiet(folder: Path, pv: Device) -> Iterator[int]:
    site, sets = SHARED_SITES / "droop.toml", [f"devices.pv.url={pv.url()}"]
    if not site.exists():
        site, sets = folder / "droop.toml", []
        site.write_text(sites.inverters([pv.url()], "20ms"))
    with gateway(folder, site, *sets) as started:
        yield started.pid


@contextmanager
def disturbed(folder: Path, pv: Device) -> Iterator[int]:
    """A large plan is made and a plugin compiled over and over, with the broker down."""
    site, rebuild = folder / "busy.toml", fresh_builds(folder / "new.wasm", "battery-planner")
    large = "config = { resolution = '5m', horizon = '48h' }"
    site.write_text(
        sites.inverters([pv.url()], "20ms")
        + sites.planned_battery(pv.url(1), f"{large}\nbind.pv = []\nbind.pv_power = []")
        + f"[plugins.new]\nuse = 'new.wasm'\nshadow = true\n{large}\n"
    )
    rebuild()
    with gateway(folder, site, f"mqtt.url=mqtt://127.0.0.1:{free_port()}") as started:
        started.await_plugins()
        with open_dashboard(started), repeating(rebuild, REBUILD_EVERY_S):
            yield started.pid
        if started.get("api/v1/events").count(b"new.wasm changed") < 2:
            raise SystemExit("the plugin was not compiled and swapped in")


def one_round(folder: Path, controller: Controller) -> tuple[list[float], float]:
    with device(folder, ports=2) as pv, controller(folder, pv) as pid:
        first = len(pv.said("reaction")) + WARM_UP_STEPS
        wait_until(lambda: len(pv.said("reaction")) >= first)
        time.sleep(STEPS_A_ROUND * 0.06)
        if pv.said("wrong"):
            raise SystemExit(f"steps were answered with the wrong limits {pv.said('wrong')}")
        return pv.said("reaction")[first:], resident_mib(pid)


def measure() -> None:
    controllers: dict[str, Controller] = {
        "A bare tokio-modbus loop (the floor)": script(programs()["floor"]),
        "sitewatt": quiet,
        "sitewatt, disturbed": disturbed,
        "A pymodbus script": script(sys.executable, PEERS / "droop.py"),
        "Node-RED with modbus-serial": node_red,
    }
    times: dict[str, list[float]] = {name: [] for name in controllers}
    memory: dict[str, float] = {}
    for _ in range(ROUNDS):
        for name, controller in controllers.items():
            with scratch() as folder:
                seconds, memory[name] = one_round(folder, controller)
            times[name] += [1e3 * value for value in seconds]
    floor = statistics.median(next(iter(times.values())))
    rows = [
        [
            name,
            f"{statistics.median(ms):.3f} ms",
            f"{statistics.median(ms) / floor:.2f}",
            f"{percentile(ms, 99):.2f} ms",
            f"{memory[name]:.0f} MiB",
            str(len(ms)),
        ]
        for name, ms in times.items()
    ]
    table(["Reaction", "Median", "Times the floor", "99th percentile", "Resident", "Steps"], rows)
