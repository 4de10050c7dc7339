"""Which functions a seeded bug's patch changes, and how a finding's suspects compare with them."""

import difflib
import re
from dataclasses import dataclass
from pathlib import Path

from kernels import SOURCES, Bench, Fault, Json

DEFINITION = re.compile(r"^[A-Za-z_].*?(\w+)\((?!\()[^;]*$")
ATTRIBUTE = re.compile(r"__attribute__\(\(.*?\)\)")


def function_around(lines: list[str], index: int) -> str | None:
    """The example kernels close each function with a brace in the first column."""
    for distance, line in enumerate(reversed(lines[:index + 1])):
        if line.startswith("}") and distance:
            return None
        if match := DEFINITION.match(ATTRIBUTE.sub("void", f"_ {line}" if line[:1].isalpha()
                                                   else line)):
            return match[1]
    return None


def changed_functions(before: Path, after: Path) -> set[str]:
    old, new = before.read_text().splitlines(), after.read_text().splitlines()
    changes = difflib.SequenceMatcher(None, old, new, autojunk=False).get_opcodes()
    return {name for kind, _, _, start, end in changes if kind != "equal"
            for index in range(start, max(end, start + 1))
            if (name := function_around(new, index))}


def guilty_functions(bench: Bench, fault: Fault) -> set[str]:
    """While the bench holds the fault. It is empty if only a constant or a type changes."""
    folder = bench.copy / "fw" if fault.kernel == "fw" else bench.copy
    files = re.findall(r"^\+\+\+ b/(\S+\.[ch])\b", fault.patch.read_text(), re.MULTILINE)
    return {name for file in files
            for name in changed_functions(SOURCES[fault.kernel] / file, folder / file)}


def rank_of(guilty: set[str], finding: Json) -> int:
    """The place of the first guilty function among the suspects, from 1; or 0."""
    return next((place for place, suspect in enumerate(finding["suspects"], 1)
                 if suspect["function"] in guilty), 0)


@dataclass
class Score:
    first: int = 0
    among_three: int = 0
    count: int = 0

    def add(self, rank: int) -> None:
        self.first += rank == 1
        self.among_three += 1 <= rank <= 3
        self.count += 1

    def __str__(self) -> str:
        whole = max(self.count, 1)
        return (f"the faulty function is the first suspect in {self.first} of {self.count} "
                f"({self.first / whole:.0%}), and among the three in {self.among_three} "
                f"({self.among_three / whole:.0%})")
