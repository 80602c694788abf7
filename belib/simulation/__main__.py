"""Run the simulation programme of Patterson's thesis, and write its summary as a CSV file."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from belib.errors import DataError
from belib.simulation import programme
from belib.stats.criteria.aggregate import RESAMPLES


def scenario_numbers(text: str) -> list[int]:
    """The numbers in a list such as ``1-18,55``."""
    numbers: list[int] = []
    for part in text.split(","):
        first, last = map(int, part.split("-") if "-" in part else (part, part))
        if not programme.NUMBERS[0] <= first <= last <= programme.NUMBERS[-1]:
            raise argparse.ArgumentTypeError(f"{part} is not within 1-{programme.NUMBERS[-1]}")
        numbers += range(first, last + 1)
    return sorted(set(numbers))


def main(arguments: Sequence[str] | None = None) -> None:
    """The command. Unusable options end it with status 2, before any file is changed."""
    parser = argparse.ArgumentParser(
        prog="python -m belib.simulation",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("out", type=Path, help="the file to write")
    add("--scenarios", type=scenario_numbers, default="1-62", help="55-62 take most of the time")
    add("--sizes", type=int, nargs="+", default=programme.SIZES, help="numbers of subjects")
    add("--runs", type=int, default=programme.RUNS, help="studies of each scenario and size")
    add("--resamples", type=int, default=RESAMPLES, help="bootstrap resamples of each study")
    add("--seed", type=int, default=programme.SEED, help="the seed of every random draw")
    add("--jobs", type=int, default=-1, help="worker processes; -1 is one for each core")
    given = parser.parse_args(arguments)
    out = given.out
    if out.is_dir() or not os.access(out if out.exists() else out.parent, os.W_OK):
        parser.error(f"cannot write the file {out}. Name a file in a folder that exists.")
    try:
        summary = programme.run(
            given.scenarios,
            sorted(set(given.sizes)),
            runs=given.runs,
            rng=given.seed,
            resamples=given.resamples,
            n_jobs=given.jobs,
        )
    except DataError as error:
        parser.error(str(error))
    summary.to_csv(out, index=False, float_format="%g", lineterminator="\n")
    print(f"Wrote {len(summary):,} rows to {out}")


if __name__ == "__main__":
    main()
