"""A 96-slot battery plan beside EMHASS's, on the same seeded days."""

import json
import subprocess
import sys
from statistics import median

from rig import PEERS, programs, table

KINDS = ["Spot prices", "Negative import prices", "Feed-in above import for some hours"]
DAYS_A_KIND = 10


def measure() -> None:
    lines = subprocess.check_output([programs()["planner"]]).splitlines()
    ours = [json.loads(line) for line in lines][: DAYS_A_KIND * len(KINDS)]
    days = "".join(json.dumps(plan["day"]) + "\n" for plan in ours)
    answer = subprocess.check_output(
        [sys.executable, PEERS / "emhass_plan.py"], input=days.encode()
    )
    pairs = list(zip(ours, map(json.loads, answer.splitlines()), strict=True))
    solved = [pair for pair in pairs if pair[1]["status"].startswith("Optimal")]
    groups = {name: [p for p in solved if p[0]["kind"] == kind] for kind, name in enumerate(KINDS)}
    rows = []
    for name, group in (groups | {"All": solved}).items():
        own, other = (
            median(1e3 * plan["seconds"] for plan in side) for side in zip(*group, strict=True)
        )
        rows.append(
            [name, f"{own:.2f} ms", f"{other:.0f} ms", f"{other / own:.0f}", str(len(group))]
        )
    table(["Median plan", "sitewatt", "EMHASS", "Ratio", "Days that both solved"], rows)
