"""weigh.py VMFUZZ: fits the weights of harness/run/suspects.c to the seeded bugs.

Each bug's trace is replayed, and vmfuzz writes down the signs against each function. The weights
are those under which a softmax over the functions best predicts the guilty one. To show how well
that carries over, each half of the bugs is also scored with weights from the other half.
"""

import math
import os
import sys
import tempfile
from dataclasses import dataclass
from operator import mul
from pathlib import Path

from guilt import Score, guilty_functions
from kernels import Bench, select_faults

ROUNDS = 80
RATE = 1.0
DECAY = 0.003  # keeps a sign that is rare from getting a great weight

Weights = list[float]


@dataclass(frozen=True)
class Case:
    signs: list[list[float]]  # for each function
    is_guilty: list[bool]

    def scores(self, weights: Weights) -> list[float]:
        return [sum(map(mul, weights, signs)) for signs in self.signs]

    def rank(self, weights: Weights) -> int:
        order = sorted(zip(self.scores(weights), (not guilty for guilty in self.is_guilty)),
                       reverse=True)
        return next((place for place, (_, innocent) in enumerate(order, 1) if not innocent), 0)

    def slope(self, weights: Weights) -> Weights:
        """Of the logarithm of the chance that the choice falls on a guilty function."""
        odds = [math.exp(score) for score in self.scores(weights)]
        total, guilty = sum(odds), sum(map(mul, odds, self.is_guilty))
        pulls = [own * (is_guilty / guilty - 1 / total)
                 for own, is_guilty in zip(odds, self.is_guilty)]
        return [sum(map(mul, pulls, column)) for column in zip(*self.signs)]


def read_case(log: Path, guilty: set[str]) -> Case:
    rows = [line.split() for line in log.read_text().splitlines()]
    return Case([list(map(float, row[1:])) for row in rows], [row[0] in guilty for row in rows])


def collect(bench: Bench) -> list[Case]:
    log = bench.scratch / "signs"
    os.environ["VMFUZZ_SIGNS"] = str(log)
    cases = []
    for fault in select_faults([]):
        bench.seed(fault)
        log.write_text("")
        if guilty := guilty_functions(bench, fault):
            bench.run("replay", fault.trace)
            cases.append(read_case(log, guilty))
    return cases


def fit(cases: list[Case]) -> Weights:
    """By gradient ascent, with the step sizes of AdaGrad."""
    useful = [case for case in cases if any(case.is_guilty)]
    weights = [0.0] * len(useful[0].signs[0])
    squares = [1e-9] * len(weights)
    for _ in range(ROUNDS):
        slopes = zip(*(case.slope(weights) for case in useful))
        for index, column in enumerate(slopes):
            slope = sum(column) / len(useful) - DECAY * weights[index]
            squares[index] += slope * slope
            weights[index] += RATE * slope / math.sqrt(squares[index])
    return weights


def report(cases: list[Case]) -> None:
    weights, seen, unseen = fit(cases), Score(), Score()
    for half in (0, 1):
        others = fit(cases[1 - half::2])
        for case in cases[half::2]:
            seen.add(case.rank(weights))
            unseen.add(case.rank(others))
    print("weights, in the order of enum sign:", *(f"{weight:.1f}" for weight in weights))
    print(f"with those, {seen}\nwith the other half's, {unseen}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        report(collect(Bench(Path(sys.argv[1]), Path(scratch))))
