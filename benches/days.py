#!/usr/bin/env python3
"""Replays a recorded day and days made from it, to show how much a result depends on the day.

    benches/days.py target/release/lowtide NETWORK TRAFFIC.csv --scale 20

The traffic's rates must be plain numbers. Each cell gives the energy as a share of the baseline, the overloaded
link-intervals and the state changes.
"""

import argparse
import csv
import json
import os
import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

Pair = tuple[str, str]
Day = list[dict[Pair, float]]
Score = tuple[float, float, float]
SIGHTS = ("matrix", "estimate")


def times(day: Day, factor: Callable[[Pair], float]) -> Day:
    return [{pair: rate * factor(pair) for pair, rate in matrix.items()} for matrix in day]


def around_one(dice: random.Random, sigma: float) -> float:
    """Log-normal, with a mean of 1."""
    return dice.lognormvariate(-sigma * sigma / 2, sigma)


def rescaled(day: Day, dice: random.Random, sigma: float) -> Day:
    factors = {pair: around_one(dice, sigma) for pair in sorted(set().union(*day))}
    return times(day, factors.__getitem__)


def with_bursts(day: Day, dice: random.Random) -> Day:
    """Eight bursts of one pair each, of 3 to 13% of the mean total traffic, for up to eight intervals."""
    day, total = [dict(matrix) for matrix in day], statistics.mean(sum(matrix.values()) for matrix in day)
    for _ in range(8):
        pair, start, rate = dice.choice(sorted(day[0])), dice.randrange(len(day)), total * dice.uniform(0.03, 0.13)
        for matrix in day[start : start + dice.randint(1, 8)]:
            matrix[pair] = matrix.get(pair, 0) + rate
    return day


def mixed(day: Day, dice: random.Random) -> Day:
    """From a random hour to the end and back from there, with another level, other pairs and a little noise."""
    there_and_back, start = day + day[::-1], dice.randrange(2 * len(day))
    level = dice.uniform(0.85, 1.1)
    day = (there_and_back * 2)[start : start + len(day)]
    return times(rescaled(day, dice, 0.2), lambda _: level * around_one(dice, 0.1))


def made_from(day: Day, seed: int, mixes: int) -> dict[str, Day]:
    dice = random.Random(seed)
    days = {
        "as recorded": day,
        "backward in time": day[::-1],
        "directions reversed": [{(to, source): rate for (source, to), rate in matrix.items()} for matrix in day],
        "a quarter less": times(day, lambda _: 0.75),
        "a fifth more": times(day, lambda _: 1.2),
        "pairs rescaled": rescaled(day, dice, 0.4),
        "noise": times(day, lambda _: around_one(dice, 0.2)),
        "bursts": with_bursts(day, dice),
    }
    return days | {f"mix {number + 1}": mixed(day, dice) for number in range(mixes)}


def read(path: Path) -> dict[str, dict[Pair, float]]:
    matrices: dict[str, dict[Pair, float]] = {}
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            matrices.setdefault(row["time"], {})[row["from"], row["to"]] = float(row["rate"])
    return dict(sorted(matrices.items()))


def write(path: Path, stamps: list[str], day: Day) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["time", "from", "to", "rate"])
        for stamp, matrix in zip(stamps, day, strict=True):
            table.writerows([stamp, *pair, round(rate)] for pair, rate in matrix.items())


def replay(command: list[str], traffic: Path, sight: str) -> Score:
    output = subprocess.check_output([*command, "--traffic", traffic, "--demand", sight, "--format", "json"])
    result = json.loads(output)
    return result["joules"] / result["baseline_joules"], result["overloaded_link_intervals"], result["state_changes"]


def row(name: str, scores: list[Score]) -> str:
    cells = (f"{energy:.3f}, {overloads:.2g}, {changes:.0f}" for energy, overloads, changes in scores)
    return f"| {name} | {' | '.join(cells)} |"


def mean(scores: list[Score]) -> Score:
    energy, overloads, changes = (statistics.mean(column) for column in zip(*scores, strict=True))
    return energy, overloads, changes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("lowtide")
    parser.add_argument("network")
    parser.add_argument("traffic", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--mixes", type=int, default=8, help="how many days to make with several changes at once")
    args, for_replay = parser.parse_known_args()
    matrices = read(args.traffic)
    days = made_from(list(matrices.values()), args.seed, args.mixes)
    command = [args.lowtide, "replay", args.network, *for_replay]
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(os.cpu_count()) as pool:

        def score(name: str) -> list[Score]:
            path = Path(folder, f"{name}.csv")
            write(path, list(matrices), days[name])
            return [replay(command, path, sight) for sight in SIGHTS]

        rows = list(pool.map(score, days))
    print("| traffic | true matrices | link counters alone |\n|---|---|---|")
    print(*map(row, days, rows), sep="\n")
    print(row("mean", [mean(list(column)) for column in zip(*rows, strict=True)]))


if __name__ == "__main__":
    main()
