"""Measures what `estimator.extrapolate` gains, and whether its error bar is honest, on made-up multilevel decays.

    .venv/bin/python scripts/accuracy/signed_tail.py             # the table in docs/accuracy.md
    .venv/bin/python scripts/accuracy/signed_tail.py --first 0   # the seeds for tuning

Tune on seeds below 10,000 only. Exits with 1 if a true RMSE exceeds 1.1 times the tolerance and that without the tail.
"""

import argparse
import statistics
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2] / "tests"))

from generated import root_mean_square
from made_up_decays import OUTPUTS, generate, run


def measure(name, seeds, **known):
    """Return the true RMSE and the worst error in tolerances, and the geometric mean of the nominal work."""
    states, errors = zip(*(run(generate(name, seed), seed, **known) for seed in seeds), strict=True)
    return root_mean_square(errors), max(map(abs, errors)), statistics.geometric_mean(s.work for s in states)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--count", type=int, default=100, help="studies of each kind")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)

    print("| Decay | Built-in model | Gain | Simulator | Gain |")
    print("|---" * 5 + "|")
    honest = True
    for name in OUTPUTS:
        row = f"| {name} |"
        for black_box in (False, True):
            plain, plain_worst, plain_work = measure(name, seeds, black_box=black_box)
            rmse, worst, work = measure(name, seeds, black_box=black_box, extrapolates=True)
            row += f" {rmse:.2f}, {worst:.1f} ({plain:.2f}, {plain_worst:.1f}) | {plain_work / work:.1f} |"
            honest &= rmse <= 1.1 * max(1, plain)
        print(row, flush=True)
    return 0 if honest else 1


if __name__ == "__main__":
    sys.exit(main())
