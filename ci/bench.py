"""bench.py VMFUZZ: measures speed and memory side by side, so that the ratios hold anywhere.

Each replay figure is the best of a few interleaved rounds, since other load only ever slows one.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
VMFUZZ = sys.argv[1]
ROUNDS = 5
ROUND_SECONDS = 0.4
FUZZ_SECONDS = 10
WORKLOADS = {"round.trace": ROOT / "corpus/round.trace", "corpus": ROOT / "corpus"}
REPLAYS = {
    "off": ["--checks", "none"],
    "on": [],
    "128M": ["--ram", "128M"],
    "1280M": ["--ram", "1280M"],
}

Summary = dict[str, Any]


def vmfuzz(*arguments: object) -> Summary:
    command = [VMFUZZ, *map(str, arguments), "--json"]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{result.stderr}{result.stdout[:2000]}")
    summary: Summary = json.loads(result.stdout)
    return summary


def speed(summary: Summary) -> float:
    return float(summary["steps"] / summary["seconds"])


def repeats_for(traces: Path, flags: list[str]) -> int:
    repeats = 1
    while (seconds := vmfuzz("replay", traces, "--repeat", repeats, *flags)["seconds"]) < 0.05:
        repeats *= 8
    return max(1, round(repeats * ROUND_SECONDS / float(seconds)))


def replay_speeds(traces: Path) -> dict[str, float]:
    """All host variants repeat equally often, so a trace's first, cold run weighs the same."""
    repeats = repeats_for(traces, [])
    best = dict.fromkeys(REPLAYS, 0.0)
    for _ in range(ROUNDS):
        for name, flags in REPLAYS.items():
            best[name] = max(best[name],
                             speed(vmfuzz("replay", traces, "--repeat", repeats, *flags)))
    repeats = repeats_for(traces, ["--qemu"])
    best["qemu"] = speed(vmfuzz("replay", "--qemu", traces, "--repeat", repeats))
    return best


def peak_memory(process: int) -> int:
    """The highest peak of resident memory among the process's descendants, in KiB."""
    peak = 0
    try:
        for child in Path(f"/proc/{process}/task/{process}/children").read_text().split():
            lines = Path(f"/proc/{child}/status").read_text().splitlines()
            peak = max(peak, peak_memory(int(child)),
                       *(int(line.split()[1]) for line in lines if line.startswith("VmHWM")))
    except OSError:
        pass  # it has just ended
    return peak


def fuzz(folder: Path, *flags: str) -> tuple[Summary, int]:
    command = [VMFUZZ, "fuzz", "--json", "--seed", "1", "--time", str(FUZZ_SECONDS),
               "--out", str(folder), *flags]
    peak = 0
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, peak_memory(process.pid))
                time.sleep(0.25)
        if process.returncode:
            sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
        output.seek(0)
        return json.load(output), peak


def row(label: str, values: list[float], form: str) -> None:
    print(f"{label:<44}" + "".join(f"{value:>14{form}}" for value in values), flush=True)


def bench_replay() -> list[float]:
    speeds = [replay_speeds(traces) for traces in WORKLOADS.values()]
    print(f"{'steps a second':<44}" + "".join(f"{name:>14}" for name in WORKLOADS))
    row("  checks off", [s["off"] for s in speeds], ",.0f")
    row("  checks on", [s["on"] for s in speeds], ",.0f")
    row("  in QEMU", [s["qemu"] for s in speeds], ",.0f")
    row("time with checks on / off", [s["off"] / s["on"] for s in speeds], ".2f")
    row("time with 1280M / 128M of RAM", [s["128M"] / s["1280M"] for s in speeds], ".2f")
    row("speed on the host, checks on / in QEMU", [s["on"] / s["qemu"] for s in speeds], ".1f")
    return [s["on"] for s in speeds]


def bench_fuzzer(scratch: Path, checked: list[float]) -> None:
    one, peak = fuzz(scratch / "one", "--jobs", "1")
    afl, afl_peak = fuzz(scratch / "afl", "--jobs", "1", "--engine", "afl")
    own = speed(vmfuzz("replay", scratch / "one/corpus"))
    print(f"\ninside the fuzzer, one worker, {FUZZ_SECONDS} s from the corpus")
    row("  libFuzzer, steps a second", [speed(one)], ",.0f")
    row("  AFL++, steps a second", [speed(afl)], ",.0f")
    row("  libFuzzer / checked replay above", [speed(one) / c for c in checked], ".2f")
    row("  libFuzzer / one replay of what it saved", [speed(one) / own], ".2f")
    row("  peak MiB of a worker, with emulated RAM", [max(peak, afl_peak) / 1024], ".0f")
    if len(os.sched_getaffinity(0)) > 1:
        two, _ = fuzz(scratch / "two", "--jobs", "2")
        row("  speed of two workers / one", [speed(two) / speed(one)], ".2f")


def main() -> None:
    checked = bench_replay()
    with tempfile.TemporaryDirectory() as scratch:
        bench_fuzzer(Path(scratch), checked)


if __name__ == "__main__":
    main()
