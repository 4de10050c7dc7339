"""coverage.py VMFUZZ: the lines and branches of core/ that corpus/ reaches, by llvm-cov.

It lists what is missed, and fails if that is a line or more than 2% of the branches. A check for an
impossible state, which is a call of hw_panic and the branch into it, is counted apart.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
BRANCH_TARGET = 0.98


@dataclass
class Tally:
    total: int = 0
    missed: list[str] = field(default_factory=list)
    impossible: list[str] = field(default_factory=list)

    def share(self) -> float:
        return 1 - len(self.missed) / (self.total - len(self.impossible))


def measure(vmfuzz: str) -> list[dict[str, Any]]:
    """A report marks what a campaign's corpus reaches, so corpus/ is made one."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([vmfuzz, "fuzz", "--cases", "1", "--jobs", "1", "--out", folder],
                       capture_output=True, check=True)
        shutil.rmtree(Path(folder, "corpus"))
        shutil.copytree(ROOT / "corpus", Path(folder, "corpus"))
        report = subprocess.run([vmfuzz, "report", folder, "--json"], stdout=subprocess.PIPE,
                                check=True)
    files: list[dict[str, Any]] = json.loads(report.stdout)["source"]
    return files or sys.exit("coverage.py: nothing was measured")


def add_file(file: dict[str, Any], lines: Tally, branches: Tally) -> None:
    text = ["", *(ROOT / "core" / file["file"]).read_text().splitlines(), ""]
    panics = {n for n in file["missed_lines"] if text[n].lstrip().startswith("hw_panic(")}
    # A function that ends in a panic never reaches its closing brace.
    ends = {n for n in file["missed_lines"] if text[n] == "}" and "hw_panic(" in text[n - 1]}
    for tally, kind, impossible in ((lines, "lines", panics | ends),
                                    (branches, "branches", {n - 1 for n in panics})):
        tally.total += file[kind]
        for number in file[f"missed_{kind}"]:
            place = f"core/{file['file']}:{number}: {text[number].strip()}"
            (tally.impossible if number in impossible else tally.missed).append(place)
            impossible.discard(number)


def main() -> int:
    lines, branches = Tally(), Tally()
    for file in measure(sys.argv[1]):
        add_file(file, lines, branches)
    for label, places in (("impossible", lines.impossible), ("missed line", lines.missed),
                          ("missed branch", branches.missed)):
        for place in places:
            print(f"{label:<15}{place}")
    for kind, tally in (("lines", lines), ("branches", branches)):
        possible = tally.total - len(tally.impossible)
        print(f"{kind}: {possible - len(tally.missed)} of {possible} ({tally.share():.1%}), "
              f"apart from {len(tally.impossible)} for impossible states")
    return 0 if not lines.missed and branches.share() >= BRANCH_TARGET else 1


if __name__ == "__main__":
    sys.exit(main())
