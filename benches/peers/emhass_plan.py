"""Plans each day on standard input with EMHASS, and prints how many seconds each plan took.

Only the optimiser's own call is timed. It has first planned another day for the same battery, so
its problem is already built, as it is from the second plan of a running EMHASS on.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path
from typing import Any

import emhass
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

DATA = Path(emhass.__file__).parent / "data"
PATHS = {"associations_path": DATA / "associations.csv", "data_path": DATA}
LOG = logging.getLogger("emhass")


async def optimiser(day: dict[str, Any]) -> Any:
    config = json.loads((DATA / "config_defaults.json").read_text()) | {
        "optimization_time_step": 15,
        "number_of_deferrable_loads": 0,
        "set_use_pv": True,
        "set_use_battery": True,
        "compute_curtailment": True,
        "set_nocharge_from_grid": not day["grid_charging"],
        "set_nodischarge_to_grid": not day["grid_discharging"],
        "weight_battery_discharge": day["wear"],
        "maximum_power_from_grid": 1e3 * day["import_limit_kw"],
        "maximum_power_to_grid": 1e3 * day["export_limit_kw"],
        "battery_charge_power_max": 1e3 * day["battery_kw"],
        "battery_discharge_power_max": 1e3 * day["battery_kw"],
        "battery_charge_efficiency": day["efficiency"],
        "battery_discharge_efficiency": day["efficiency"],
        "battery_nominal_energy_capacity": 1e3 * day["full_kwh"],
        "battery_minimum_state_of_charge": day["empty_kwh"] / day["full_kwh"],
        "battery_maximum_state_of_charge": 1.0,
    }
    params = await utils.build_params(PATHS, {"time_zone": "UTC"}, config, LOG)
    tables = utils.get_yaml_parse(json.dumps(params), LOG)
    return Optimization(*tables, "buy", "sell", "profit", PATHS, LOG, num_timesteps=96)


def plan_seconds(planner: Any, day: dict[str, Any], slots: list[list[float]]) -> float:
    times = pd.date_range("2026-06-01", periods=len(slots), freq="15min", tz="UTC")
    table = pd.DataFrame(slots, index=times, columns=["load", "pv", "buy", "sell"])
    series = [(1e3 * table.pv), (1e3 * table.load), table.buy, table.sell]
    stored, empty = (day[key] / day["full_kwh"] for key in ("stored_kwh", "empty_kwh"))
    began = time.perf_counter()
    planner.perform_optimization(table, *(s.to_numpy() for s in series), stored, empty)
    return time.perf_counter() - began


def main() -> None:
    days = [json.loads(line) for line in sys.stdin]
    for index, day in enumerate(days):
        planner = asyncio.run(optimiser(day))
        plan_seconds(planner, day, days[index - 1]["slots"])
        seconds = plan_seconds(planner, day, day["slots"])
        print(json.dumps({"seconds": seconds, "status": planner.optim_status}), flush=True)


if __name__ == "__main__":
    main()
