"""layout.py ROOT: checks that each folder of harness/ uses only those before it in ORDER.

Tests drive the whole, so they may include anything. The status is 1 if a rule is broken.
"""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

ORDER = ["base", "interface", "trace", "machine", "model", "check", "backends", "run", "report",
         "campaign", "engines", "qemu", "export", "class", "cli"]
APART = ["cmake", "examples", "programs", "tests"]
SOURCE_FOLDERS = ["ci", "core", "fw", "harness"]
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)')


def misnamed_folders(root: Path) -> Iterator[str]:
    for folder in sorted((root / "harness").iterdir()):
        if folder.is_dir() and folder.name not in ORDER + APART:
            yield f"harness/{folder.name}: this folder has no place in the order of ci/layout.py"
    for top in SOURCE_FOLDERS:
        for folder in sorted((root / top).rglob("build")):
            if folder.is_dir():
                yield f"{folder.relative_to(root)}: tools take a folder of this name for generated"


def included_parts(harness: Path, file: Path, name: str) -> tuple[str, ...]:
    """The path below harness/, found as the compiler finds it; empty for any other header."""
    for base in (file.parent, harness):
        header = Path(os.path.normpath(base / name))
        if header.is_file() and header.is_relative_to(harness):
            return header.relative_to(harness).parts
    return ()


def wrong_includes(harness: Path, folder: str) -> Iterator[str]:
    allowed = ORDER[:ORDER.index(folder) + 1]
    for file in sorted((harness / folder).rglob("*.[chS]")):
        path = file.relative_to(harness)
        if "tests" in path.parts:
            continue
        for number, line in enumerate(file.read_text(errors="replace").splitlines(), 1):
            match = INCLUDE.match(line)
            parts = included_parts(harness, file, match[1]) if match else ()
            if parts and (parts[0] not in allowed or "tests" in parts):
                yield f"harness/{path}:{number}: {folder}/ may not include {'/'.join(parts)}"


def main() -> int:
    root = Path(sys.argv[1]).resolve()
    problems = list(misnamed_folders(root))
    for folder in ORDER:
        problems += wrong_includes(root / "harness", folder)
    for problem in problems:
        print(problem)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
