"""Mutates core/ mechanically, and judges each mutant by the corpus and a short campaign.

survivors.txt explains those that live. The status is 1 if one is not explained there, or if one
that it calls harmless is caught.
"""

import argparse
import hashlib
import subprocess
import sys
import tempfile
from collections import Counter
from fnmatch import fnmatch
from pathlib import Path

from kernels import FAULTS, ROOT, SOURCES, Bench
from mutation import Mutant, all_mutants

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


class Judge:
    def __init__(self, bench: Bench, cases: int) -> None:
        self.bench, self.cases = bench, cases
        self.survivors = read_survivors()
        self.clang = subprocess.check_output([ROOT / "ci/find-clang"], text=True).strip()
        bench.restore("core")
        self.original = {path.name: self.assemble(path.name) for path in bench.copy.glob("*.c")}
        if not all(self.original.values()) or self.campaign():
            sys.exit("the core itself must compile, and pass the campaign")

    def assemble(self, file: str) -> bytes:
        """Empty if it does not compile."""
        command = [self.clang, "-O2", "-ffreestanding", "-w", "-S", "-o", "-", file]
        result = subprocess.run(command, cwd=self.bench.copy, capture_output=True)
        return b"" if result.returncode else result.stdout

    def campaign(self) -> str:
        """What gave the kernel away, if anything did."""
        summary = self.bench.fuzz("--seed", 1, "--cases", self.cases)
        if summary.get("findings"):
            return str(summary["findings"][0]["rule"])
        if "error" in summary and "boot" not in summary["error"]:
            sys.exit(summary["error"])
        return "does not boot" if "error" in summary else ""

    def changes_code(self, mutant: Mutant) -> bool | None:
        """None if the mutant is not C."""
        for file in [mutant.file] if mutant.file in self.original else sorted(self.original):
            code = self.assemble(file)
            if code != self.original[file]:
                return True if code else None
        return False

    def judge(self, mutant: Mutant) -> tuple[str, str] | None:
        """The verdict and its evidence, or None if the mutant is not C."""
        self.bench.restore("core")
        (self.bench.copy / mutant.file).write_text(mutant.source)
        changes = self.changes_code(mutant)
        if not changes:
            return None if changes is None else (SAME_CODE, "")
        listed = self.survivors.get(mutant.name, UNEXPLAINED)
        evidence = self.campaign()
        if evidence:
            return NOT_HARMLESS if listed == HARMLESS else CAUGHT, evidence
        return listed, ""


def select(mutants: list[Mutant], patterns: list[str]) -> list[Mutant]:
    """In an order that looks random but depends only on names, so that a sample stays the same."""
    chosen = [mutant for mutant in mutants
              if any(fnmatch(mutant.file, pattern) or pattern in mutant.name
                     for pattern in patterns or ["*"])]
    return sorted(chosen, key=lambda mutant: hashlib.sha256(mutant.name.encode()).digest())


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
    parser.add_argument("--cases", type=int, default=100000, help="of each campaign (100000)")
    arguments = parser.parse_intermixed_args()
    mutants = all_mutants(SOURCES["core"])
    for name in read_survivors().keys() - {mutant.name for mutant in mutants}:
        print(f"survivors.txt names a mutant that no longer exists: {name}")

    verdicts: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        judge = Judge(Bench(arguments.vmfuzz, Path(scratch)), arguments.cases)
        for mutant in select(mutants, arguments.only):
            if verdicts.total() < arguments.count and (result := judge.judge(mutant)):
                verdicts[result[0]] += 1
                print(f"{mutant.file}:{mutant.line}: {mutant.name}\n    "
                      + ": ".join(filter(None, result)), flush=True)
    print_totals(verdicts)
    sys.exit(1 if verdicts[UNEXPLAINED] or verdicts[NOT_HARMLESS] or not verdicts else 0)


if __name__ == "__main__":
    main()
