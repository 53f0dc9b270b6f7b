"""Memory, processor and start of a live gateway: with ten plugins, and as it grows."""

import statistics
import time
from pathlib import Path

import sites
from disturbance import open_dashboard, publish_weather, repeating
from processes import Broker, anonymous_mib, cpu_s, free_port, resident_mib, scratch, wait_until
from rig import Device, Gateway, device, gateway, table

WARM_STARTS = 9
# Long enough for a checkpoint of the recorder, and a minute of history.
WATCH_S = 80


def usage(started: Gateway, seconds: float) -> list[str]:
    before = cpu_s(started.pid)
    time.sleep(seconds)
    return [
        f"{resident_mib(started.pid):.1f} MiB",
        f"{anonymous_mib(started.pid):.1f} MiB",
        f"{100 * (cpu_s(started.pid) - before) / seconds:.2f} %",
    ]


def first_write_ms(folder: Path, site: Path, pv: Device) -> float:
    earlier, began = len(pv.said("write")), time.time()
    with gateway(folder, site):
        wait_until(lambda: len(pv.said("write")) > earlier)
    return 1e3 * (pv.said("write")[earlier] - began)


def measure() -> None:
    with scratch() as folder, Broker(folder, free_port()) as broker, device(folder) as pv:
        site, rows = folder / "ten.toml", []
        site.write_text(sites.ten_plugins(pv, broker.url))
        for name in ["First start, which compiles", "Warm start"]:
            with gateway(folder, site) as up, repeating(lambda: publish_weather(broker.port), 1):
                up.await_plugins()
                with open_dashboard(up):
                    rows.append([name, *usage(up, WATCH_S)])
        table(["Ten plugins, MQTT, dashboard", "Resident", "Of it heap", "A core"], rows)
        starts = [first_write_ms(folder, site, pv) for _ in range(WARM_STARTS)]
    print(f"First write after a warm start: {statistics.median(starts):.0f} ms", end=" ")
    print(f"(median of {WARM_STARTS}; at most {max(starts):.0f} ms)\n", flush=True)


def measure_growth() -> None:
    rows = []
    for count in (10, 100):
        with scratch() as folder, device(folder, count) as pv:
            site = folder / "many.toml"
            site.write_text(sites.inverters([pv.url(n) for n in range(count)], "50ms"))
            with gateway(folder, site) as started:
                started.await_plugins()
                used = usage(started, 10)
            rows.append([str(count), *used, f"{first_write_ms(folder, site, pv):.0f} ms"])
    titles = ["Inverters and plugins", "Resident", "Of it heap", "A core", "First write"]
    table(titles, rows)
