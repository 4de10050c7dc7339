"""Mutates core/ mechanically, and judges each mutant by the corpus and a short campaign.

survivors.txt explains those that live. The status is 1 if one is not explained there, or if one
that it calls harmless is caught.
"""

import argparse
import hashlib
import os
import subprocess
import sys
import tempfile
from collections import Counter
from fnmatch import fnmatch
from pathlib import Path
from queue import SimpleQueue

from kernels import FAULTS, ROOT, SOURCES, Bench, Json, on_all_cores
from mutation import Mutant, all_mutants

NOT_C = "does not compile"
CAUGHT = "caught"
SAME_CODE = "compiles to the same code"
HARMLESS = "changes no promised behaviour"
MISSED = "missed, explained"
UNEXPLAINED = "missed, not explained"
NOT_HARMLESS = "caught, but listed as harmless"
HEADINGS = {"Harmless": HARMLESS, "Missed": MISSED}


def read_survivors() -> dict[str, str]:
    """A paragraph is `Harmless: reason` or `Missed: reason`, then its mutants, indented."""
    verdicts: dict[str, str] = {}
    for paragraph in (FAULTS / "survivors.txt").read_text().split("\n\n")[1:]:
        verdict = HEADINGS[paragraph.partition(":")[0]]
        verdicts |= {line.strip(): verdict for line in paragraph.splitlines() if line[0] == " "}
    return verdicts


def evidence_in(summary: Json) -> str:
    """What gave the kernel away, if anything did."""
    if summary.get("findings"):
        return str(summary["findings"][0]["rule"])
    errors = [summary.get("error", ""), *(t.get("reason", "") for t in summary.get("traces", []))]
    if any("does not boot" in error for error in errors):
        return "does not boot"
    if any("cannot build" in error for error in errors):
        return NOT_C
    if "never succeeded" in summary.get("reason", ""):
        return "inconclusive"
    return sys.exit(summary["error"]) if "error" in summary else ""


class Judge:
    def __init__(self, bench: Bench, cases: int) -> None:
        self.bench, self.cases = bench, cases
        self.survivors = read_survivors()
        self.clang = subprocess.check_output([ROOT / "ci/find-clang"], text=True).strip()
        self.corpus = sorted((ROOT / "corpus").glob("*.trace"), key=lambda p: p.stat().st_size)
        bench.restore("core")
        self.original = {path.name: self.assemble(path.name) for path in bench.copy.glob("*.c")}
        if self.replay() or self.fuzz():
            sys.exit("the core itself must pass the corpus and the campaign")

    def assemble(self, file: str) -> bytes:
        command = [self.clang, "-O2", "-ffreestanding", "-w", "-S", "-o", "-", file]
        return subprocess.check_output(command, cwd=self.bench.copy)

    def has_same_code(self, mutant: Mutant) -> bool:
        files = [mutant.file] if mutant.file in self.original else self.original
        return all(self.assemble(file) == self.original[file] for file in files)

    def replay(self) -> str:
        """In growing batches: an endless loop costs seconds in every trace that meets it."""
        first, size = 0, 1
        while batch := self.corpus[first:first + size]:
            if evidence := evidence_in(self.bench.run("replay", *batch)):
                return evidence
            first, size = first + size, 3 * size
        return ""

    def fuzz(self) -> str:
        return evidence_in(self.bench.fuzz("--seed", 1, "--cases", self.cases))

    def judge(self, mutant: Mutant) -> tuple[str, str] | None:
        """The verdict and its evidence, or None if the mutant is not C."""
        self.bench.restore("core")
        (self.bench.copy / mutant.file).write_text(mutant.source)
        evidence = self.replay()
        if evidence == NOT_C:
            return None
        if not evidence and self.has_same_code(mutant):
            return SAME_CODE, ""
        listed = self.survivors.get(mutant.name, UNEXPLAINED)
        if not evidence and (rule := self.fuzz()):
            evidence = f"{rule}, in the campaign"
        if evidence:
            return NOT_HARMLESS if listed == HARMLESS else CAUGHT, evidence
        return listed, ""


def select(mutants: list[Mutant], patterns: list[str]) -> list[Mutant]:
    """In an order that looks random but depends only on names, so that a sample stays the same."""
    chosen = [mutant for mutant in mutants
              if any(fnmatch(mutant.file, pattern) or pattern in mutant.name
                     for pattern in patterns or ["*"])]
    return sorted(chosen, key=lambda mutant: hashlib.sha256(mutant.name.encode()).digest())


def judge_all(judges: list[Judge], mutants: list[Mutant], count: int) -> Counter[str]:
    """Of the first `count` that are C."""
    idle: SimpleQueue[Judge] = SimpleQueue()
    for judge in judges:
        idle.put(judge)

    def judge_one(mutant: Mutant) -> str | None:
        judge = idle.get()
        try:
            result = judge.judge(mutant)
        finally:
            idle.put(judge)
        if result:
            print(f"{mutant.file}:{mutant.line}: {mutant.name}\n    "
                  + ": ".join(filter(None, result)), flush=True)
        return result[0] if result else None

    verdicts: Counter[str] = Counter()
    while batch := mutants[:count - verdicts.total()]:
        mutants = mutants[len(batch):]
        verdicts.update(filter(None, on_all_cores(judge_one, batch)))
    return verdicts


def print_totals(verdicts: Counter[str]) -> None:
    print(f"\n{verdicts.total()} mutants")
    for verdict, count in verdicts.most_common():
        print(f"{count:>6}  {verdict}")
    caught = verdicts[CAUGHT] + verdicts[NOT_HARMLESS]
    changed = caught + verdicts[MISSED] + verdicts[UNEXPLAINED]
    if changed:
        print(f"caught {caught} of the {changed} that change behaviour: {caught / changed:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("vmfuzz", type=Path)
    parser.add_argument("only", nargs="*", help="files such as vm.c, or parts of mutants' names")
    parser.add_argument("--count", type=int, default=450, help="mutants to judge, at most (450)")
    parser.add_argument("--skip", type=int, default=1000,
                        help="mutants to pass over first, as vmfuzz was tuned on those (1000)")
    parser.add_argument("--cases", type=int, default=20000, help="of each campaign (20000)")
    arguments = parser.parse_intermixed_args()
    mutants = list(all_mutants(SOURCES["core"]))
    for name in read_survivors().keys() - {mutant.name for mutant in mutants}:
        print(f"survivors.txt names a mutant that no longer exists: {name}")

    chosen = select(mutants, arguments.only)[0 if arguments.only else arguments.skip:]
    os.environ["VMFUZZ_NO_SUSPECTS"] = "1"
    with tempfile.TemporaryDirectory() as scratch:
        judges = on_all_cores(
            lambda core: Judge(Bench(arguments.vmfuzz, Path(scratch) / str(core)), arguments.cases),
            os.sched_getaffinity(0))
        verdicts = judge_all(judges, chosen, arguments.count)
    print_totals(verdicts)
    sys.exit(1 if verdicts[UNEXPLAINED] or verdicts[NOT_HARMLESS] or not verdicts else 0)


if __name__ == "__main__":
    main()
