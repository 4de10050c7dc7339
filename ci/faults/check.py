"""check.py VMFUZZ SCRATCH KERNEL: each bug seeded in KERNEL has a trace in crash_repro/ that passes
on the real kernel, and breaks the rule in its last line once the patch is applied."""

import sys
from pathlib import Path

from kernels import Bench, Fault, select_faults


def recorded_rule(fault: Fault) -> str:
    return fault.trace.read_text().splitlines()[-1].removeprefix("# ").split()[0]


def rules_broken(bench: Bench, *traces: Path) -> set[str]:
    summary = bench.run("replay", *traces)
    if "error" in summary:
        sys.exit(summary["error"])
    return {finding["rule"] for finding in summary["findings"]}


def complaint_about(bench: Bench, fault: Fault) -> str:
    bench.seed(fault)
    rules, expected = rules_broken(bench, fault.trace), recorded_rule(fault)
    if expected in rules:
        return ""
    return f"{fault.name}: expected {expected}, got {', '.join(rules) or 'no finding'}"


def main() -> None:
    vmfuzz, scratch, kernel = sys.argv[1:]
    bench, faults = Bench(Path(vmfuzz), Path(scratch)), select_faults([kernel])
    traced = [fault for fault in faults if fault.trace.exists()]
    bench.restore(kernel)
    if rules := rules_broken(bench, *(fault.trace for fault in traced)):
        sys.exit(f"without any patch, the traces break {', '.join(rules)}")
    complaints = [f"{fault.name} has no trace" for fault in faults if fault not in traced]
    complaints += filter(None, (complaint_about(bench, fault) for fault in traced))
    print(f"{len(faults) - len(complaints)} of {len(faults)} seeded bugs are caught")
    if complaints:
        sys.exit("\n".join([*complaints, 'To find a trace: make faults ARGS="--save NAME"']))


if __name__ == "__main__":
    main()
