"""Measures speed and memory side by side, so that the ratios hold on any machine.

Host speeds are in CPU time, each the best of a few interleaved rounds, so other load matters
little. A trace's first, cold run is left out. QEMU and whole campaigns go by the wall clock.
"""

import argparse
import json
import os
import re
import resource
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

ROOT = Path(__file__).resolve().parent.parent
ROUND = ROOT / "corpus/round.trace"
ROUNDS = 5
ROUND_SECONDS = 0.4
FUZZ_SECONDS = 10
QEMU_ROUNDS = 200
QEMU_PATIENCE = 120
EXAMPLE = ROOT / "harness/examples/xv6-style"
KERNELS: dict[str, list[str]] = {"core": [], "xv6-style": ["--kernel", str(EXAMPLE)]}

Summary = dict[str, Any]


@dataclass
class Bench:
    build: Path
    scratch: Path
    kernel: list[str]
    backend: str = "host"

    def command(self, *arguments: object) -> list[str]:
        return [str(self.build / "vmfuzz"), *map(str, arguments), *self.kernel, "--json",
                "--backend", self.backend]

    def run(self, *arguments: object, **environment: object) -> Summary:
        command = self.command(*arguments)
        result = subprocess.run(command, capture_output=True, text=True,
                                env=os.environ | {k: str(v) for k, v in environment.items()})
        summary: Summary = json.loads(result.stdout or "{}")
        # A campaign that is pinned to a few traces leaves out some operations, as it should.
        if result.returncode and "never succeeded" not in summary.get("reason", ""):
            sys.exit(f"{' '.join(command)} failed:\n{result.stderr}{result.stdout[:2000]}")
        return summary

    def folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))

    def workload(self, *texts: str) -> Path:
        folder = self.folder()
        for number, text in enumerate(texts):
            (folder / f"{number:04}.trace").write_text(text)
        return folder


def row(label: str, values: list[float], form: str) -> None:
    print(f"{label:<48}" + "".join(f"{value:>14{form}}" for value in values), flush=True)


def heading(label: str, *columns: str) -> None:
    print(f"\n{label:<48}" + "".join(f"{column:>14}" for column in columns))


def speed(summary: Summary) -> float:
    return float(summary["steps"] / summary["seconds"])


def best_of_rounds(runs: dict[str, Callable[[], float]]) -> dict[str, float]:
    rounds = [{name: run() for name, run in runs.items()} for _ in range(ROUNDS)]
    return {name: max(speeds[name] for speeds in rounds) for name in runs}


def repeats_for(bench: Bench, traces: Path, *flags: str) -> int:
    repeats = 1
    while True:
        summary = bench.run("replay", traces, "--repeat", repeats, *flags)
        seconds = float(summary.get("cpu_seconds", summary["seconds"]))
        if seconds > ROUND_SECONDS / 2:
            return max(2, round(repeats * ROUND_SECONDS / seconds))
        repeats *= 4


def replayer(bench: Bench, traces: Path, repeats: int, *flags: str) -> Callable[[], float]:
    def measure() -> float:
        cold, warm = (bench.run("replay", traces, "--repeat", n, *flags) for n in (1, 1 + repeats))
        return float((warm["steps"] - cold["steps"]) / (warm["cpu_seconds"] - cold["cpu_seconds"]))
    return measure


def children_cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def fuzzer(bench: Bench, traces: Path, repeats: int) -> Callable[[], float]:
    """See engines/tests/pinned.c. A worker's closing steps cost time, but do not count."""
    resources = bench.folder() / "resources"
    shutil.copytree(bench.build / "lib/vmfuzz", resources)
    shutil.copy(bench.build / "harness/engines/worker-pinned", resources / "worker-libfuzzer")
    once = bench.run("replay", traces)

    def cost(times: int) -> float:
        start = children_cpu_seconds()
        summary = bench.run("fuzz", "--jobs", 1, "--no-corpus", "--out", bench.folder(),
                            "--cases", once["cases"] * times, VMFUZZ_RESOURCES=resources,
                            VMFUZZ_PINNED=traces, VMFUZZ_PINNED_REPEAT=times)
        if summary["abandoned"] or summary["failing_cases"]:
            sys.exit(f"the fuzzer did not finish every trace: {summary['abandoned']}")
        return children_cpu_seconds() - start
    cold = min(cost(1) for _ in range(2))
    return lambda: float(once["steps"] * repeats / (cost(1 + repeats) - cold))


def corpus_for(bench: Bench) -> list[str]:
    """Another kernel has one machine, and the results written for the core need not hold for it."""
    texts = [path.read_text() for path in sorted((ROOT / "corpus").glob("*.trace"))]
    if not bench.kernel:
        return texts
    texts = ["".join(line.partition("=>")[0] + "\n" for line in text.splitlines()
                     if not line.startswith("option ")) for text in texts]
    return [text for text in texts if is_cheap(bench, text)]


def is_cheap(bench: Bench, text: str) -> bool:
    """Whether a worker runs it to its end: xv6 may walk every page of a huge range."""
    campaign = bench.folder()
    bench.workload(text).rename(campaign / "corpus")
    return not bench.run("fuzz", "--jobs", 1, "--no-corpus", "--cases", 1,
                         "--out", campaign)["abandoned"]


def core_alone(bench: Bench, repeats: int) -> Callable[[], float]:
    command = [str(bench.build / "core/tests/core-alone"), str(ROUND), str(repeats)]
    return lambda: float(subprocess.check_output(command))


def workload_speeds(bench: Bench, texts: list[str]) -> dict[str, float]:
    traces = bench.workload(*texts)
    repeats = repeats_for(bench, traces)
    runs = {"off": replayer(bench, traces, repeats, "--checks", "none"),
            "on": replayer(bench, traces, repeats),
            "fuzzer": fuzzer(bench, traces, 3 * repeats)}
    if not bench.kernel:
        # A drain takes every free frame, so with more RAM it is another step.
        alike = bench.workload(*(text for text in texts if "\ndrain" not in text))
        runs |= {ram: replayer(bench, alike, repeats, "--ram", ram) for ram in ("64M", "640M")}
    if not bench.kernel and texts == [ROUND.read_text()]:
        runs["alone"] = core_alone(bench, 3 * repeats)
    speeds = best_of_rounds(runs)
    if not bench.kernel:
        speeds["qemu"] = speed(bench.run("replay", traces, "--qemu",
                                         "--repeat", repeats_for(bench, traces, "--qemu")))
    return speeds


def bench_speed(bench: Bench, name: str) -> None:
    corpus = corpus_for(bench)
    speeds = [workload_speeds(bench, texts)
              for texts in ([ROUND.read_text()], corpus)]
    heading(f"{name}: steps a second", "round.trace", f"corpus ({len(corpus)})")
    for key, label in (("alone", "the kernel alone"), ("off", "checks off"), ("on", "checks on"),
                       ("fuzzer", "inside the fuzzer"), ("qemu", "in QEMU")):
        if key in speeds[0]:
            row(f"  {label}", [s[key] for s in speeds if key in s], ",.0f")
    for over, under, label in (("alone", "on", "time with checks on / the kernel alone"),
                               ("off", "on", "time with checks on / off"),
                               ("fuzzer", "on", "speed inside the fuzzer / checks on"),
                               ("on", "qemu", "speed with checks on / in QEMU"),
                               ("64M", "640M", "time with 640M / 64M of RAM, without drains")):
        if over in speeds[0] and under in speeds[0]:
            row(f"  {label}", [s[over] / s[under] for s in speeds if over in s], ".2f")


def growth(bench: Bench, make: Callable[[int], str], size: int) -> float:
    """The time of a trace of ten times the size, over that of the first."""
    small, large = (bench.workload("vmfuzz-trace 1\n" + make(n)) for n in (size, 10 * size))
    repeats = repeats_for(bench, large)

    def rate(traces: Path, times: int) -> Callable[[], float]:
        steps, measure = bench.run("replay", traces)["steps"], replayer(bench, traces, times)
        return lambda: float(measure() / steps)
    rates = best_of_rounds({"small": rate(small, 10 * repeats), "large": rate(large, repeats)})
    return rates["small"] / rates["large"]


def bench_growth(bench: Bench, name: str) -> None:
    one_round = ROUND.read_text().partition("\n")[2]
    heading(f"{name}: time for ten times the")
    row("  steps (1,000 rounds / 100)", [growth(bench, lambda n: one_round * n, 100)], ".1f")
    pages = 200 if bench.kernel else 400  # the example has less RAM
    row(f"  mapped pages ({10 * pages:,} / {pages})", [growth(
        bench, lambda n: f"p0 sbrk 0x1000 repeat={n} => ok\np0 fork p1 => ok\n"
                         f"p1 copyout HEAP {n * 4096} 0x41 => ok\np1 exit\n", pages)], ".1f")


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


def campaign(bench: Bench, *flags: str) -> Summary:
    folder = bench.folder()
    command = bench.command("fuzz", "--seed", 1, "--time", FUZZ_SECONDS, "--out", folder, *flags)
    peak = 0
    with tempfile.TemporaryFile() as output:
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
            while process.poll() is None:
                peak = max(peak, peak_memory(process.pid))
                time.sleep(0.25)
        if process.returncode:
            sys.exit(f"{' '.join(command)} ended with status {process.returncode}")
        output.seek(0)
        summary: Summary = json.load(output)
    return summary | {"peak": peak / 1024, "folder": folder}


def bench_campaign(bench: Bench, name: str) -> None:
    engines = [campaign(bench, "--jobs", "1", "--engine", e) for e in ("libfuzzer", "afl")]
    heading(f"{name}: a campaign of {FUZZ_SECONDS} s, one worker", "libFuzzer", "AFL++")
    row("  steps a second", [speed(s) for s in engines], ",.0f")
    row("  cases a second", [s["cases"] / s["seconds"] for s in engines], ",.0f")
    row("  edges reached", [s["edges"] for s in engines], ",.0f")
    row("  peak MiB of a worker, with its emulated RAM", [s["peak"] for s in engines], ".0f")
    if len(os.sched_getaffinity(0)) > 1:
        row("  speed of two workers / one",
            [speed(campaign(bench, "--jobs", "2")) / speed(engines[0])], ".2f")


def read_until(stream: IO[bytes], marker: bytes) -> float:
    """Returns the time at which the marker came."""
    seen = b""
    while marker not in seen:
        ready = select.select([stream], [], [], QEMU_PATIENCE)[0]
        if not ready or not (block := os.read(stream.fileno(), 1)):
            sys.exit(f"QEMU never printed {marker!r}:\n{seen.decode(errors='replace')}")
        seen += block
    return time.monotonic()


def rounds_in_qemu(bench: Bench) -> float:
    """Rounds a second of the example's own program `round`, with nothing checked."""
    tree = bench.folder() / "tree"
    shutil.copytree(EXAMPLE, tree)
    subprocess.run(["make", "-s", "kernel/kernel", "fs.img"], cwd=tree, check=True)
    with subprocess.Popen(["make", "-s", "qemu"], cwd=tree, stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE, bufsize=0, start_new_session=True) as qemu:
        def once() -> float:
            assert qemu.stdin and qemu.stdout
            read_until(qemu.stdout, b"$ ")
            qemu.stdin.write(b"round %d\n" % QEMU_ROUNDS)
            begin = read_until(qemu.stdout, b"round: begin")
            return QEMU_ROUNDS / (read_until(qemu.stdout, b"round: end") - begin)
        try:
            return max(once() for _ in range(ROUNDS))
        finally:
            os.killpg(qemu.pid, signal.SIGKILL)


def start_seconds(bench: Bench) -> float:
    trace, start = bench.workload("vmfuzz-trace 1\np0 load TEXT\n"), time.monotonic()
    bench.run("replay", trace)
    return time.monotonic() - start


def bench_image(host: Bench, name: str) -> None:
    bench = replace(host, backend="image")
    trace = bench.workload(ROUND.read_text())
    steps = bench.run("replay", trace)["steps"]
    checked = best_of_rounds({"on": replayer(bench, trace, repeats_for(bench, trace))})["on"]
    heading(f"{name}: the real image")
    row("  round.trace's steps a second, checks on", [checked], ",.0f")
    if bench.kernel:
        unchecked = steps * rounds_in_qemu(bench)
        row("  the same system calls in QEMU, unchecked", [unchecked], ",.0f")
        row("  speed with checks on / in QEMU", [checked / unchecked], ".2f")
        on_host = best_of_rounds({"on": replayer(host, trace, repeats_for(host, trace))})["on"]
        row("  the same ratio for the host back end", [on_host / unchecked], ".2f")
    row("  seconds of a cached start", [min(start_seconds(bench) for _ in range(ROUNDS))], ".2f")
    summary = campaign(bench, "--jobs", "1")
    row("  steps a second in a campaign of one worker", [speed(summary)], ",.0f")
    row("  peak MiB of a worker, with its emulated RAM", [summary["peak"]], ".0f")
    row("  MiB of that RAM", [emulated_mebibytes(summary["folder"])], ".0f")


def emulated_mebibytes(campaign_folder: Path) -> float:
    """The most RAM that a case of the campaign had."""
    sizes = [re.search(r"^option ram (\d+)([KMG])$", trace.read_text(), re.MULTILINE)
             for trace in (campaign_folder / "corpus").glob("*.trace")]
    return max(int(size[1]) * 1024.0 ** ("KMG".index(size[2]) - 1) for size in sizes if size)


PARTS = {"speed": bench_speed, "growth": bench_growth, "campaign": bench_campaign,
         "image": bench_image}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    parser.add_argument("--kernel", choices=KERNELS, help="only this one")
    parser.add_argument("--part", choices=PARTS, help="only this one")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in [options.kernel] if options.kernel else KERNELS:
            for part in [options.part] if options.part else PARTS:
                PARTS[part](Bench(options.build.resolve(), Path(scratch), KERNELS[name]), name)


if __name__ == "__main__":
    main()
