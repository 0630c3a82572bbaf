"""Shows that failures and kills change no bit of a result, and counts the calls that they cost.

For a function, a program and an UM-Bridge server, a quiet run is compared with one in which 5 % of the calls fail
once, and which gets SIGKILL at random moments and is started again. The exit code is 1 if their bits differ, or
if more calls were repeated than those under way and one check for each start.

    python scripts/accuracy/kills.py [--kills 20] [--ranks 1 2 3] [--kinds function program server]
"""

import argparse
import collections
import contextlib
import json
import os
import random
import signal
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support import estimates, miqmc_json, start, umbridge_server, wait_for

# A call notes its end in a log. The limit of the levels has the mean 7 / 12.
FUNCTION = """
import os, time, zlib

def solve(index, inputs):
    a, b = map(float, inputs)
    name, here = f"{index[0]}_{a!r}_{b!r}", os.path.dirname(os.path.abspath(__file__))
    draw = zlib.crc32(name.encode())
    time.sleep(0.004)
    if os.path.isdir(f"{here}/failed") and draw % 20 == 0 and not os.path.exists(f"{here}/failed/{name}"):
        open(f"{here}/failed/{name}", "w").close()
        if draw % 40:
            raise ArithmeticError("no convergence")
        return float("nan")
    with open(f"{here}/log", "a") as log:
        log.write(name + "\\n")
    return a * a + b * a + (a + b) / 4.0 ** (index[0] + 1)
"""
PROGRAM = r"""#!/bin/sh
here=$(dirname "$0") name=$1_$2_$3
sleep 0.004
if [ -d "$here/failed" ] && [ ! -e "$here/failed/$name" ]; then
  case $(($(echo "$name" | cksum | cut -d' ' -f1) % 40)) in
    0) touch "$here/failed/$name"; echo nan; exit ;;
    20) touch "$here/failed/$name"; exit 1 ;;
  esac
fi
awk 'BEGIN { a = ARGV[2]; b = ARGV[3]; printf "%.17g\n", a * a + b * a + (a + b) / 4 ^ (ARGV[1] + 1) }' "$@"
echo "$name" >> "$here/log"
"""
STUDY = """[model]
{}
inputs = 2
distribution = "uniform"
retries = 1
[estimator]
tolerance = {}
checkpoint_seconds = 1
"""


def family(pid):
    """Return a process of ours and all its descendants, which a launcher puts in groups of their own."""
    children = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            children += map(int, path.read_text().split())
    return [pid, *(member for child in children for member in family(child))]


def kill(process):
    for pid in family(process.pid):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


def bits(result):
    quantities, _, distributions, indices, history = estimates(result)
    return json.dumps([quantities, distributions, [row | {"retries": 0} for row in indices], history])


def compare(folder, keys, options):
    """Make the two runs, print what they show, and return whether all is well."""
    study, log, chance = folder / "study.toml", folder / "log", random.Random(options.seed)
    study.write_text(STUDY.format(keys, options.tolerance))

    def finished():
        return log.read_text().split()

    quiet = miqmc_json("run", study)
    needed = finished()
    log.write_text("")
    (folder / "failed").mkdir()
    arguments, allowed = ("run", study, "--quiet", "--out", folder / "result.h5"), 0
    for number in range(options.kills):
        # The first kill comes within the pilot.
        goal = 6 if number == 0 else (number + chance.random()) * 0.9 * len(needed) / options.kills
        ranks, before = chance.choice(options.ranks), len(finished())
        process = start(*arguments, ranks=ranks)
        wait_for(lambda: len(set(calls := finished())) >= goal and len(calls) > before, 120)  # noqa: B023
        time.sleep(0.004 * chance.random())
        kill(process)
        assert process.returncode == -signal.SIGKILL, "the run was over before its kill"
        allowed += ranks + 1
    hampered = miqmc_json(*arguments, ranks=options.ranks[-1])
    counts = collections.Counter(finished())
    repeated, failed = counts.total() - len(needed), len(os.listdir(folder / "failed"))
    retries, same = sum(row["retries"] for row in hampered["indices"]), bits(quiet) == bits(hampered)
    left = [path.name for path in folder.glob(".result.h5*")]
    print(
        f"{folder.name}: {'the same bits' if same else 'OTHER BITS'}; {len(needed)} calls, of which {failed} failed "
        f"once; {retries} retries counted; {options.kills} kills; {repeated} calls repeated; files left: {left}",
        flush=True,
    )
    return same and failed and sorted(counts) == sorted(needed) and repeated <= allowed and not left


def main():
    kinds = ["function", "program", "server"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument(
        "--ranks", type=int, nargs="+", default=[1, 2, 3], help="each start picks one of these"
    )
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--tolerance", type=float, default=5e-3)
    parser.add_argument("--seed", type=int, default=0, help="for the moments of the kills")
    options, passed = parser.parse_args(), []
    for kind in options.kinds:
        with contextlib.ExitStack() as stack:
            (folder := Path(stack.enter_context(tempfile.TemporaryDirectory()), kind)).mkdir()
            (folder / "model.py").write_text(FUNCTION)
            (folder / "model.sh").write_text(PROGRAM)
            (folder / "model.sh").chmod(0o755)
            if kind == "server":
                keys = f'url = "{stack.enter_context(umbridge_server(folder))}"'
            elif kind == "program":
                keys = 'command = ["model.sh", "{index}", "{inputs}"]\nscratch = "."'
            else:
                keys = 'function = "model.py:solve"\nbatched = false'
            passed.append(compare(folder, keys, options))
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
