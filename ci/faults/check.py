"""check.py VMFUZZ SCRATCH KERNEL: each bug seeded in KERNEL applies, and has a trace in
crash_repro/ that passes on the real kernel. With the patch it breaks the rule in its last line, and
full checks find the same rule at the same step. A deep bug has no trace.

Each patched kernel takes a build, so only one bug of each rule, and every fourth of the others, is
built. With $VMFUZZ_ALL_FAULTS, all are.
"""

import os
import sys
from pathlib import Path

from kernels import FAULTS, Bench, Fault, select_faults


def recorded_rule(trace: Path) -> str:
    return trace.read_text().splitlines()[-1].removeprefix("# ").split()[0]


def findings_of(bench: Bench, *arguments: object) -> list[tuple[str, int]]:
    summary = bench.run("replay", *arguments)
    if "error" in summary:
        sys.exit(summary["error"])
    return [(finding["rule"], finding["step"]) for finding in summary["findings"]]


def complaint_about(bench: Bench, fault: Fault) -> str:
    bench.seed(fault)
    trace, rule = fault.trace, recorded_rule(fault.trace)
    found = findings_of(bench, trace)
    if rule not in dict(found):
        return f"{fault.name}: expected {rule}, got {found or 'no finding'}"
    in_full = findings_of(bench, trace, "--checks", "full")
    return "" if in_full == found else f"{fault.name}: {found}, but with full checks {in_full}"


def choose(faults: list[Fault]) -> list[Fault]:
    if os.environ.get("VMFUZZ_ALL_FAULTS"):
        return faults
    one_of_each_rule = list({recorded_rule(fault.trace): fault for fault in faults}.values())
    return one_of_each_rule + [fault for fault in faults if fault not in one_of_each_rule][::4]


def main() -> None:
    vmfuzz, scratch, kernel = sys.argv[1:]
    os.environ["VMFUZZ_NO_SUSPECTS"] = "1"
    bench, faults = Bench(Path(vmfuzz), Path(scratch)), select_faults([kernel])
    traced = [fault for fault in faults if fault.trace.exists()]
    for fault in faults + select_faults([], FAULTS / "deep"):
        if fault.kernel == kernel:
            bench.seed(fault)
    bench.restore(kernel)
    if found := findings_of(bench, *(fault.trace for fault in traced)):
        sys.exit(f"without any patch, the traces find {found}")
    complaints = [f"{fault.name} has no trace" for fault in faults if fault not in traced]
    chosen = choose(traced)
    complaints += filter(None, (complaint_about(bench, fault) for fault in chosen))
    print(f"{len(chosen)} of {len(faults)} seeded bugs were built; {len(complaints)} complaints")
    if complaints:
        sys.exit("\n".join([*complaints, 'To find a trace: make faults ARGS="--save NAME"']))


if __name__ == "__main__":
    main()
