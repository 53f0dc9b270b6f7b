"""What the benchmarks share: the programs, the timing device, a gateway, and tables."""

import json
import os
import statistics
import subprocess
import sys
import urllib.request
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from processes import free_port, is_listening, running, wait_until

ROOT = Path(__file__).resolve().parent.parent
PEERS = ROOT / "benches/peers"
SHARED_SITES = ROOT.parent / "shared/sites"
# The SunSpec models of units 1 to 3: an inverter, a meter and a battery.
UNITS = [[1, 103, 120, 121, 123], [1, 203], [1, 103, 120, 124]]


@cache
def programs() -> dict[str, Path]:
    """The release build of sitewatt and of each benchmark in Rust, by name."""
    command = "cargo bench --package sitewatt --locked --no-run --message-format json"
    lines = subprocess.check_output(command.split(), cwd=ROOT, text=True).splitlines()
    built = [entry for entry in map(json.loads, lines) if entry.get("executable")]
    found = {entry["target"]["name"]: Path(entry["executable"]) for entry in built}
    return found | {"sitewatt": ROOT / "target/release/sitewatt"}


@dataclass
class Device:
    """A running benches/device.rs."""

    ports: list[int]
    frequency_address: int
    limit_address: int
    log: Path

    def said(self, word: str) -> list[float]:
        lines = (line.split() for line in self.log.read_text().split("\n")[:-1])
        return [float(number) for first, number in lines if first == word]

    def url(self, index: int = 0) -> str:
        return f"tcp://127.0.0.1:{self.ports[index]}"


@contextmanager
def device(folder: Path, ports: int = 1) -> Iterator[Device]:
    """pysunspec2 lays out its registers. It makes 8 of its 10 kW, and steps 61 to 60.5 Hz."""
    sys.path.insert(0, str(ROOT / "tests/peers"))
    import sunspec_device

    units = [sunspec_device.Device.of_models(models) for models in UNITS]
    points = (units[0].point(path) for path in ("103.Hz", "123.WMaxLimPct"))
    frequency, limit = (sunspec_device.BASE + start + point.offset for start, point in points)
    free: set[int] = set()
    while len(free) < ports:
        free.add(free_port())
    started = Device(list(free), frequency, limit, folder / f"device-{min(free)}.log")
    layout = {
        "ports": started.ports,
        "base": sunspec_device.BASE,
        "units": {str(number): unit.registers for number, unit in enumerate(units, 1)},
        "frequency_address": frequency,
        "limit_address": limit,
        "steps": [[round(100 * hz), round(8000 - 1e4 * (hz - 60.036) / 3)] for hz in (61, 60.5)],
    }
    (folder / "layout.json").write_text(json.dumps(layout))
    with started.log.open("w") as log, running([programs()["device"], folder / "layout.json"], log):
        wait_until(lambda: is_listening(started.ports[-1]))
        yield started


@dataclass
class Gateway:
    pid: int
    port: int

    def get(self, route: str) -> bytes:
        with urllib.request.urlopen(f"http://127.0.0.1:{self.port}/{route}") as reply:
            return bytes(reply.read())

    def status(self) -> Any:
        return json.loads(self.get("api/v1/status"))

    def await_plugins(self) -> None:
        wait_until(lambda: is_listening(self.port))
        wait_until(lambda: all(p["state"] == "running" for p in self.status()["plugins"]))


def environment(folder: Path) -> dict[str, str]:
    """With a compile cache of the folder's own, so that its first start compiles."""
    return os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}


def fill_cache(folder: Path, site: Path) -> None:
    """Compiles the site's plugins, so that its next start is warm."""
    command: list[str | Path] = [programs()["sitewatt"], "check", site]
    subprocess.run(command, env=environment(folder), check=True, capture_output=True)


@contextmanager
def gateway(folder: Path, site: Path, *sets: str, under: Sequence[str] = ()) -> Iterator[Gateway]:
    port = free_port()
    command = [str(programs()["sitewatt"]), "run", str(site), f"--state={folder}/{site.stem}-state"]
    command += [f"--set={text}" for text in (f"http.listen=127.0.0.1:{port}", *sets)]
    with running([*under, *command], env=environment(folder)) as process:
        yield Gateway(process.pid, port)
        process.terminate()
        process.wait()


def percentile(values: Sequence[float], percent: int) -> float:
    return statistics.quantiles(values, n=100, method="inclusive")[percent - 1]


def table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    lines = [" | ".join(row) for row in [titles, ["---"] * len(titles), *rows]]
    print("".join(f"| {line} |\n" for line in lines), flush=True)
