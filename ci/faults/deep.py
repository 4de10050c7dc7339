"""Compares guided search with unguided on the deep bugs, one worker and an empty corpus each.

Times are the worker's CPU seconds until it first met the finding. The status is 1 if guided search
finds less than 90% of them, or if unguided takes less than three times as long.
"""

import argparse
import math
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from hunt import hunt, show_seconds, times_of
from kernels import FAULTS, Bench, Fault, on_all_cores, select_faults

GUIDED, UNGUIDED = "libfuzzer", "random"


@dataclass(frozen=True)
class Row:
    fault: Fault
    times: dict[str, float]  # by engine
    finding: str

    def __str__(self) -> str:
        marks = f"{self.fault.field('Kind'):<9}{'held out' if self.is_held_out else '':<9}"
        seconds = "".join(f"{show_seconds(time):>10}" for time in self.times.values())
        return f"{self.fault.name:<38}{marks}{seconds}  {self.finding}"

    @property
    def is_held_out(self) -> bool:
        return bool(self.fault.field("Held out"))


def measure(fault: Fault, arguments: argparse.Namespace) -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.vmfuzz, Path(scratch))
        bench.seed(fault)
        catches = [hunt(bench, engine, arguments.seed, f"{arguments.seconds}s")
                   for engine in arguments.engine]
    found = [f"{catch.rule}, {len(catch.steps)} steps" for catch in catches if catch]
    row = Row(fault, dict(zip(arguments.engine, times_of(catches))), "".join(found[:1]))
    print(row, flush=True)
    return row


def count_found(rows: list[Row], engine: str) -> int:
    return sum(row.times[engine] < math.inf for row in rows)


def total_seconds(rows: list[Row], engine: str, limit: int) -> float:
    return sum(min(row.times[engine], limit) for row in rows)


def print_totals(rows: list[Row], arguments: argparse.Namespace) -> None:
    groups = {"all": rows, "held out": [row for row in rows if row.is_held_out]}
    print("\nA bug that is missed counts with the whole time of its campaign.")
    for engine in arguments.engine:
        for name, group in groups.items():
            print(f"{engine}, {name}: {count_found(group, engine)} of {len(group)} found, "
                  f"{total_seconds(group, engine, arguments.seconds):.0f} s in all")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vmfuzz", type=Path)
    parser.add_argument("bugs", nargs="*", help="patterns such as core, 'three-*' or xv6/NAME")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=int, default=60, help="of each campaign (60)")
    parser.add_argument("--engine", action="append", help=f"may be repeated ({GUIDED}, {UNGUIDED})")
    parser.add_argument("--tuning", action="store_true", help="not the bugs that are held out")
    arguments = parser.parse_intermixed_args()
    arguments.engine = arguments.engine or [GUIDED, UNGUIDED]
    os.environ["VMFUZZ_NO_SUSPECTS"] = "1"
    faults = [fault for fault in select_faults(arguments.bugs, FAULTS / "deep")
              if not (arguments.tuning and fault.field("Held out"))]
    print(" " * 56 + "".join(f"{engine:>10}" for engine in arguments.engine))
    rows = on_all_cores(lambda fault: measure(fault, arguments), faults)
    print_totals(rows, arguments)
    first, *others = arguments.engine
    is_faster = UNGUIDED not in others or (total_seconds(rows, UNGUIDED, arguments.seconds) >=
                                           3 * total_seconds(rows, first, arguments.seconds))
    sys.exit(0 if count_found(rows, first) >= 0.9 * len(rows) and is_faster else 1)


if __name__ == "__main__":
    main()
