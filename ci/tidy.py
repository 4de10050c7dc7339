"""tidy.py BUILD FILE...: runs clang-tidy on each file once, on all cores.

A file's flags come from the build. One that the build does not compile itself, such as a kernel
that vmfuzz builds at run time, takes them from the nearest compile_flags.txt.

$TIDY_NODES limits how many states the static analyzer explores in one function. Its own limit is
225,000, and the few functions that reach it take most of the time.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def first_commands(build: Path) -> dict[Path, object]:
    """The core is compiled in several variants, and one analysis of it is enough."""
    commands: dict[Path, object] = {}
    for command in json.loads((build / "compile_commands.json").read_text()):
        commands.setdefault(Path(command["file"]).resolve(), command)
    return commands


def tidy(file: Path, database: Path | None) -> bool:
    database = database or next(
        (folder for folder in file.parents if (folder / "compile_flags.txt").exists()), None)
    if not database:
        print(f"{file}: neither the build nor a compile_flags.txt says how to compile it")
        return False
    nodes = os.environ.get("TIDY_NODES")
    limit = [f"--extra-arg={word}" for word in
             ("-Xclang", "-analyzer-config", "-Xclang", f"max-nodes={nodes}") if nodes]
    result = subprocess.run(["clang-tidy", "--quiet", *limit, "-p", database, file],
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    if result.returncode:
        print(result.stdout, flush=True)
    return result.returncode == 0


def main() -> int:
    commands = first_commands(Path(sys.argv[1]))
    files = sorted((Path(name).resolve() for name in sys.argv[2:]),
                   key=lambda file: -file.stat().st_size)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "compile_commands.json").write_text(json.dumps(list(commands.values())))
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            passed = list(pool.map(tidy, files, [folder if f in commands else None for f in files]))
    print(f"clang-tidy: {sum(passed)} of {len(files)} files pass")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
