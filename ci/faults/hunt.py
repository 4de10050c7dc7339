"""Fuzzes a copy of a kernel for each seeded bug, with one worker and an empty corpus.

Times are the worker's CPU seconds until it first met the finding, so other load matters little.
The status is 1 if any campaign missed its bug.

With --agree, each of the core's bugs that a process can reach is looked for on the image instead:
with its trace from the host, and failing that by a campaign. The status is 1 if one is not
found, unless its patch says why it cannot be.
"""

import argparse
import math
import statistics
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from guilt import Score, guilty_functions, rank_of
from kernels import Bench, Fault, Json, on_all_cores, select_faults


@dataclass(frozen=True)
class Catch:
    seconds: float
    rule: str
    function: str
    text: str  # the shrunk trace
    finding: Json

    @property
    def steps(self) -> list[str]:
        return [line for line in self.text.splitlines()[1:]
                if not line.startswith(("#", "option "))]

    @property
    def complexity(self) -> tuple[int, int, int]:
        return len(self.steps), self.text.count("switch="), len("".join(self.steps))


def hunt(bench: Bench, engine: str, seed: int, time: str, *flags: str) -> Catch | None:
    summary = bench.fuzz("--no-corpus", "--engine", engine, "--seed", seed, "--time", time, *flags)
    if not summary.get("findings"):
        if "error" in summary:
            sys.exit(summary["error"])
        return None
    finding = summary["findings"][0]
    # A regression test is meant for every copy of the kernel.
    lines = Path(finding["trace"]).read_text().splitlines(keepends=True)
    return Catch(finding["found"]["cpu_seconds"], finding["rule"], finding["function"],
                 "".join(line for line in lines if not line.startswith("# kernel: ")), finding)


def times_of(catches: list[Catch | None]) -> list[float]:
    return [catch.seconds if catch else math.inf for catch in catches]


def simplest(catches: list[Catch | None]) -> Catch | None:
    found = [catch for catch in catches if catch]
    return min(found, key=lambda catch: catch.complexity) if found else None


def show_seconds(seconds: float) -> str:
    return f"{seconds:8.2f}" if seconds < math.inf else "  missed"


def print_row(fault: Fault, catches: list[Catch | None]) -> None:
    times, best = times_of(catches), simplest(catches)
    row = f"{fault.name:<42}{show_seconds(statistics.median(times))}{show_seconds(max(times))}"
    if best:
        longest = max(len(catch.steps) for catch in catches if catch)
        row += f"{len(best.steps):>4} -{longest:>2}  {best.rule} in {best.function}"
    print(row, flush=True)


def print_totals(engine: str, rows: list[list[Catch | None]]) -> None:
    times = [seconds for catches in rows for seconds in times_of(catches)]
    medians = [statistics.median(times_of(catches)) for catches in rows]
    lengths = [len(catch.steps) for catches in rows for catch in catches if catch]
    print(f"\n{engine}: {len(lengths)} of {len(times)} campaigns found their bug")
    print(f"  seconds: median {statistics.median(times):.2f}, worst {max(times):.2f}, "
          f"{sum(time for time in times if time < math.inf):.1f} for all that were found")
    print(f"  bugs with a median under a second: {sum(m < 1 for m in medians)} of {len(rows)}")
    if lengths:
        print(f"  shrunk steps: median {statistics.median(lengths):g}, most {max(lengths)}")


def hunt_one(fault: Fault, engine: str,
             arguments: argparse.Namespace) -> tuple[list[Catch | None], list[int]]:
    """Its campaigns, and for each finding the place of the faulty function among the suspects."""
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.vmfuzz, Path(scratch), arguments.backend)
        bench.seed(fault)
        catches = [hunt(bench, engine, seed + 1, arguments.time) for seed in range(arguments.seeds)]
        guilty = guilty_functions(bench, fault)
    print_row(fault, catches)
    if arguments.save and (best := simplest(catches)):
        fault.trace.parent.mkdir(parents=True, exist_ok=True)
        fault.trace.write_text(best.text)
    return catches, [rank_of(guilty, catch.finding) for catch in catches if catch and guilty]


def hunt_all(engine: str, arguments: argparse.Namespace) -> bool:
    print(f"{engine:<42}{'median':>8}{'worst':>8}{'steps':>8}  finding")
    results = on_all_cores(lambda fault: hunt_one(fault, engine, arguments),
                           select_faults(arguments.bugs))
    rows, score = [catches for catches, _ in results], Score()
    for _, ranks in results:
        for rank in ranks:
            score.add(rank)
    print_totals(engine, rows)
    print(f"  {score}\n")
    return all(all(catches) for catches in rows)


def agreement(bench: Bench, fault: Fault, time: str) -> tuple[str, str]:
    """How the image stands to the host's finding, and the details."""
    bench.seed(fault)
    summary = bench.run("replay", fault.trace, "--backend", "auto")
    if not summary.get("findings"):
        sys.exit(summary.get("error", f"{fault.trace} shows nothing on the host"))
    finding = summary["findings"][0]
    name = f"{finding['rule']} in {finding['function']}"
    if finding["table_level"]:
        return "table-level", name
    if finding["confirmed_on_image"]:
        return "confirmed", name
    if reason := fault.field("Host only"):
        return "host only", f"{name}; {reason}"
    if "does not boot" in finding.get("not_confirmed", ""):
        return "no boot", f"{name}; {finding['not_confirmed']}"
    if catch := hunt(bench, "libfuzzer", 1, time, "--backend", "image"):
        return "by fuzzing", f"{name}; on the image {catch.rule} in {catch.function}"
    return "missed", f"{name}; {finding.get('not_confirmed')}"


def compare_all(bench: Bench, arguments: argparse.Namespace) -> bool:
    counts: Counter[str] = Counter()
    for fault in select_faults(arguments.bugs):
        if fault.kernel == "core":
            kind, details = agreement(bench, fault, arguments.time)
            counts[kind] += 1
            print(f"{fault.name:<42}{kind:<13}{details}", flush=True)
    print("\n" + ", ".join(f"{kind}: {count}" for kind, count in counts.most_common()))
    return not counts["missed"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vmfuzz", type=Path)
    parser.add_argument("bugs", nargs="*", help="patterns such as core, 'no-lock-*' or xv6/NAME")
    parser.add_argument("--seeds", type=int, default=5, help="campaigns for each bug (5)")
    parser.add_argument("--time", default="60s", help="of each campaign (60s)")
    parser.add_argument("--engine", action="append", help="may be repeated, to compare (libfuzzer)")
    parser.add_argument("--save", action="store_true", help="write the traces to crash_repro/")
    parser.add_argument("--backend", choices=["host", "image", "auto"], default="host",
                        help="for the bugs that do not need the image (host)")
    parser.add_argument("--agree", action="store_true", help="compare the host with the image")
    arguments = parser.parse_intermixed_args()
    if arguments.seeds < 1:
        parser.error("--seeds must be at least 1")
    if arguments.agree:
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(arguments.vmfuzz, Path(scratch), arguments.backend)
            sys.exit(0 if compare_all(bench, arguments) else 1)
    found = [hunt_all(engine, arguments) for engine in arguments.engine or ["libfuzzer"]]
    sys.exit(0 if all(found) else 1)


if __name__ == "__main__":
    main()
