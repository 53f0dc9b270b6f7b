"""`simulate`: the host's share of a cycle, long runs, and how they grow."""

import json
import math
import os
import random
import subprocess
import time
from pathlib import Path

import sites
from processes import scratch
from rig import SHARED_SITES, environment, fill_cache, programs, table

DAY_S = 86400
COLUMNS = "time,irradiance,frequency,load_power,import_price,export_price\n"


def write_input(path: Path, start_s: int, seconds: int, step_s: int) -> None:
    """Seeded clouds, load and prices, and a frequency that wanders across the deadband."""
    chance, cloud, drift_hz = random.Random(9), 0.0, 0.0
    with path.open("w") as file:
        file.write(COLUMNS)
        for second in range(start_s, start_s + seconds + 1, step_s):
            day = 2 * math.pi * second / DAY_S
            cloud = min(max(cloud + chance.gauss(0, 0.01 * math.sqrt(step_s)), 0), 0.8)
            drift_hz = 0.98 * drift_hz + chance.gauss(0, 0.005)
            sun, load = 1000 * max(-math.cos(day), 0) * (1 - cloud), 3500 * chance.random() ** 4
            spot = 0.1 - 0.06 * math.cos(2 * day) + chance.uniform(-0.02, 0.02)
            row = (sun, (60 if step_s == 1 else 50) + drift_hz, 200 + load, spot + 0.15, spot)
            file.write(f"{second},{','.join(f'{value:.3f}' for value in row)}\n")


def simulate(folder: Path, site: Path, start_s: int, seconds: int, step_s: int) -> list[str]:
    """The cycles, the time, the time of a cycle and the peak memory."""
    write_input(folder / "input.csv", start_s, seconds, step_s)
    binary, env = programs()["sitewatt"], environment(folder)
    fill_cache(folder, site)
    command: list[str | Path] = [
        binary,
        "simulate",
        site,
        "--input",
        folder / "input.csv",
        "--json",
    ]
    began, peak_kib = time.perf_counter(), 0
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        # The kernel's own count for a child would include this process, from before its `exec`.
        while os.waitid(os.P_PID, run.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is None:
            status = Path(f"/proc/{run.pid}/status").read_text().partition("VmHWM:")[2]
            peak_kib = int(status.split()[0]) if status else peak_kib
            time.sleep(0.005)
        taken, (summary, complaint) = time.perf_counter() - began, run.communicate()
    if run.returncode != 0:
        raise SystemExit(complaint.decode())
    cycles = json.loads(summary)["cycles"]
    each_us = 1e6 * taken / cycles
    return [f"{cycles:,}", f"{taken:.2f} s", f"{each_us:.1f} µs", f"{peak_kib / 1024:.0f} MiB"]


def measure_host_share() -> None:
    site = SHARED_SITES / "pv-plant.toml"
    if not site.exists():
        return print(f"The host's share is skipped: there is no {site}\n")
    times = json.loads(subprocess.check_output([programs()["host-share"], site]))
    calls = times["calls"]
    rows = {
        f"The cycle, with its {calls} plugins": times["whole"],
        "The host's share": times["host"],
        f"{calls} empty calls of `step` in bare wasmtime": calls * times["empty_step"],
        f"{calls} calls of a function with no arguments": calls * times["empty_function"],
    }
    table(
        ["pv-plant.toml", "Time", "The host's share over it"],
        [[name, f"{1e6 * s:.2f} µs", f"{times['host'] / s:.2f}"] for name, s in rows.items()],
    )


def measure() -> None:
    with scratch() as folder:
        plant, home = SHARED_SITES / "pv-plant.toml", SHARED_SITES / "home.toml"
        runs = {
            "pv-plant.toml, 1.2 h at 50 ms": (plant, DAY_S // 2, DAY_S // 20, 1),
            "pv-plant.toml, 12 h at 50 ms": (plant, DAY_S // 4, DAY_S // 2, 1),
            "home.toml, 36.5 days at 5 s": (home, 0, 365 * DAY_S // 10, 900),
            "home.toml, a year at 5 s": (home, 0, 365 * DAY_S, 900),
        }
        for count in (10, 100):
            site = folder / f"{count}.toml"
            site.write_text(sites.inverters(["tcp://127.0.0.1:1502"] * count, "50ms"))
            runs[f"{count} inverters and plugins, 20 min"] = (site, DAY_S // 2, 1200, 1)
        rows = [[name, *simulate(folder, *run)] for name, run in runs.items() if run[0].exists()]
    if len(rows) < len(runs):
        print(f"Some runs are skipped: their sites are not in {SHARED_SITES}\n")
    table(["`simulate`", "Cycles", "Time", "A cycle", "Peak memory"], rows)
