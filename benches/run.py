"""Measures sitewatt beside its alternatives, and prints tables. See docs/performance.md."""

import argparse

import footprint
import planning
import reaction
import simulation

PARTS = {
    "reaction": reaction.measure,
    "footprint": footprint.measure,
    "growth": footprint.measure_growth,
    "host-share": simulation.measure_host_share,
    "simulate": simulation.measure,
    "planner": planning.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}; there are {', '.join(PARTS)}")
    for part in parts:
        PARTS[part]()


if __name__ == "__main__":
    main()
