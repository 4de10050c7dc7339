"""Scratch copies of the project's kernels, the bugs seeded in them, and vmfuzz run on a copy."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, TypeVar

FAULTS = Path(__file__).resolve().parent
ROOT = FAULTS.parent.parent
SOURCES = {
    "core": ROOT / "core",
    "xv6": ROOT / "harness/examples/xv6-style",
    "port": ROOT / "harness/examples/port",
    "xv6-image": ROOT / "harness/examples/xv6-style",
    "fw": ROOT / "fw",
}
ONLY_ON_IMAGE = ("xv6-image", "fw")

Json = dict[str, Any]
Item = TypeVar("Item")
Result = TypeVar("Result")


def on_all_cores(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(work, items))


@dataclass(frozen=True)
class Fault:
    """KERNEL/NAME.patch: a sentence, perhaps lines such as `Options: FLAG...`, and a unified
    diff."""

    patch: Path

    @property
    def kernel(self) -> str:
        return self.patch.parent.name

    @property
    def name(self) -> str:
        return f"{self.kernel}/{self.patch.stem}"

    def field(self, label: str) -> str:
        preamble = self.patch.read_text().partition("\n--- ")[0]
        return preamble.partition(f"\n{label}:")[2].partition("\n")[0].strip()

    @property
    def options(self) -> list[str]:
        return shlex.split(self.field("Options"))

    @property
    def trace(self) -> Path:
        return ROOT / "crash_repro" / f"{self.name.removeprefix('core/')}.trace"


def select_faults(patterns: list[str], folder: Path = FAULTS) -> list[Fault]:
    """Those whose KERNEL, NAME or KERNEL/NAME matches a pattern; all, if there is none."""
    faults = [Fault(patch) for kernel in SOURCES
              for patch in sorted((folder / kernel).glob("*.patch"))]

    def matches(fault: Fault, pattern: str) -> bool:
        return any(fnmatch(name, pattern) for name in (fault.name, fault.kernel, fault.patch.stem))

    for pattern in patterns:
        if not any(matches(fault, pattern) for fault in faults):
            sys.exit(f"no seeded bug matches '{pattern}'")
    return [fault for fault in faults if any(matches(fault, p) for p in patterns or ["*"])]


class Bench:
    """Holds one copy at a time. Its path stays the same, so that vmfuzz's cache serves the files
    that did not change."""

    def __init__(self, vmfuzz: Path, scratch: Path, backend: str = "host") -> None:
        self.vmfuzz = vmfuzz.resolve()
        self.scratch = scratch
        self.copy = scratch / "kernel"
        self.backend = backend
        self.options: list[str] = []

    def restore(self, kernel: str) -> Path:
        """Returns the folder to which its patches apply. fw/ needs core/ beside it."""
        shutil.rmtree(self.copy, ignore_errors=True)
        folders = {"core": self.copy / "core"} if kernel == "fw" else {}
        folders[kernel] = self.copy / "fw" if kernel == "fw" else self.copy
        for name, folder in folders.items():
            shutil.copytree(SOURCES[name], folder, ignore=shutil.ignore_patterns("tests"))
        self.options = ["--backend", "image" if kernel in ONLY_ON_IMAGE else self.backend]
        return folders[kernel]

    def seed(self, fault: Fault) -> None:
        folder = self.restore(fault.kernel)
        self.options += fault.options
        command = ["patch", "--silent", "--force", "--fuzz=0", "--no-backup-if-mismatch", "-p1",
                   "--directory", str(folder), "--input", str(fault.patch)]
        if subprocess.run(command).returncode:
            sys.exit(f"{fault.patch} no longer applies")

    def run(self, *arguments: object) -> Json:
        """The command's JSON. It has an `error` if the run was inconclusive."""
        command = [str(self.vmfuzz), *self.options, *map(str, arguments), "--kernel",
                   str(self.copy), "--json"]
        cache = {"XDG_CACHE_HOME": str(self.vmfuzz.parent / "cache")}
        result = subprocess.run(command, capture_output=True, text=True, env=cache | os.environ)
        if result.returncode not in (0, 1, 2) or not result.stdout:
            sys.exit(f"{shlex.join(command)} ended with {result.returncode}:\n{result.stderr}")
        answer: Json = json.loads(result.stdout)
        if result.returncode == 2:
            answer.setdefault("error", answer.get("reason", "") + "\n" + result.stderr)
        return answer

    def fuzz(self, *arguments: object) -> Json:
        """A new campaign of one worker, to its first finding."""
        out = self.scratch / "campaign"
        shutil.rmtree(out, ignore_errors=True)
        return self.run("fuzz", "--first", "--jobs", 1, "--out", out, *arguments)
