"""Small mechanical changes to C source.

It needs no parser because the source is formatted: a binary operator has a space on both sides,
and a statement starts a line. The few results that are not C are weeded out by the compiler.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

COMPARISONS = {"<": ["<="], "<=": ["<"], ">": [">="], ">=": [">"], "==": ["!="], "!=": ["=="]}
OPERATORS = {
    "+": ["-"], "-": ["+"], "*": ["+"], "/": ["*"], "%": ["/"], "<<": [">>"], ">>": ["<<"],
    "&": ["|"], "|": ["&"], "^": ["|"], "&&": ["||"], "||": ["&&"],
    "+=": ["-=", "="], "-=": ["+=", "="], "|=": ["="], "&=": ["|="],
}
NARROWER = {"uint64_t": "uint32_t", "int64_t": "int32_t", "size_t": "uint16_t",
            "uint32_t": "uint16_t", "unsigned": "uint8_t"}

NOT_CODE = re.compile(r'//.*|"(?:\\.|[^"\\])*"|^#include.*', re.M)
FUNCTION = re.compile(r"^\w[^;{}()=]*?(\w+)\([^;{}]*\)\n\{\n.*?^\}", re.M | re.S)
STATEMENT = re.compile(r"^ +((?:[*(]*\w+(?:[(\[.]|->|\+\+|--| [-+|&]?= )|break|continue)[^;]*);$",
                       re.M)

Edit = tuple[int, int, str]  # the text from start to end, and what replaces it


def swaps(table: dict[str, list[str]]) -> Callable[[str], Iterator[Edit]]:
    def edits(code: str) -> Iterator[Edit]:
        for match in re.finditer(r"(?<= )[-+*/%<>=!&|^]+(?=\s)", code):
            for other in table.get(match[0], []):
                yield match.start(), match.end(), other
    return edits


def negations(code: str) -> Iterator[Edit]:
    for match in re.finditer(r"[!~](?=[\w(])", code):
        yield match.start(), match.end(), ""


def constants(code: str) -> Iterator[Edit]:
    for match in re.finditer(r"\b(0x[0-9a-f]+|\d+)(?=U?\b)", code):
        value = int(match[0], 0)
        for other in [value + 1] + [0] * (value == 1):
            yield match.start(), match.end(), str(other)
    for match in re.finditer(r"\b(true|false)\b", code):
        yield match.start(), match.end(), "false" if match[0] == "true" else "true"


def deletions(code: str) -> Iterator[Edit]:
    for match in STATEMENT.finditer(code):
        if re.search(r"(?:[;{})]|else)\s*$", code[:match.start()]):  # not a continued line
            yield match.start(1), match.end(1), "(void)0"
    for match in re.finditer(r"^ +if \([^;{]*\)\n +(return[^;]*);", code, re.M):
        yield match.start(1), match.end(1), "(void)0"


def narrowings(code: str) -> Iterator[Edit]:
    """Of local variables: a parameter would no longer match its declaration."""
    for match in re.finditer(rf"(?:^ +|for \()({'|'.join(NARROWER)}) \w+ =", code, re.M):
        yield match.start(1), match.end(1), NARROWER[match[1]]


KINDS: dict[str, Callable[[str], Iterator[Edit]]] = {
    "comparison": swaps(COMPARISONS),
    "operator": swaps(OPERATORS),
    "negation": negations,
    "constant": constants,
    "deletion": deletions,
    "narrowing": narrowings,
}


@dataclass(frozen=True)
class Mutant:
    file: str
    line: int
    kind: str
    name: str  # says what changed and in which function, so that it outlives edits elsewhere
    source: str  # the whole file


def describe(source: str, edit: Edit) -> str:
    start, end, new = edit
    before = source[source.rfind("\n", 0, start) + 1:start].split()[-3:]
    after = source[end:source.find("\n", end)].partition("//")[0].split()[:3]
    return " ".join([*before, "[", *source[start:end].split(), "=>", *new.split(), "]", *after])


def mutants_of(path: Path) -> Iterator[Mutant]:
    source = path.read_text()
    code = NOT_CODE.sub(lambda match: " " * len(match[0]), source)
    for function in FUNCTION.finditer(code):
        offset = code.index("\n{\n", function.start())
        for kind, edits in KINDS.items():
            for start, end, new in edits(code[offset:function.end()]):
                start, end = start + offset, end + offset
                yield Mutant(path.name, source.count("\n", 0, start) + 1, kind,
                             f"{function[1]}: {describe(source, (start, end, new))}",
                             source[:start] + new + source[end:])


def all_mutants(folder: Path) -> list[Mutant]:
    """Of every function in the folder's own files, each with a name of its own."""
    seen: Counter[str] = Counter()
    mutants = []
    for path in sorted(folder.glob("*.[ch]")):
        for mutant in mutants_of(path):
            seen[mutant.name] += 1
            count = seen[mutant.name]
            mutants.append(replace(mutant, name=mutant.name + f" ({count})" * (count > 1)))
    return mutants
