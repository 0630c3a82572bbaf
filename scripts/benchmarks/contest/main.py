"""Runs the benchmark of docs/benchmark.md. Start it with scripts/benchmark.

Finished runs are kept in --folder, so a second call continues the first. Delete it to measure afresh.
"""

import argparse
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import report
from entries import DEFAULTS, OURS, PAPER, PAPERS, PEERS, REFERENCES, STUDIES, contestants, level_biases

_SHORT, _REFERENCE, _LONG = 5, 20, 60  # seconds


def compete(study, options):
    path = options.folder / f"{study}.json"
    ladders, case = json.loads(path.read_text()) if path.exists() else {}, STUDIES[study]
    environment = {key: value for key, value in os.environ.items() if key != "OPENBLAS_CORETYPE"}
    environment |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

    def climb(name, seconds):
        runs, seconds = ladders.get(name, []), seconds * options.scale
        if runs and (runs[-1]["seconds"] >= seconds or runs[-1].get("exhausted")):
            return
        arguments, python = (OURS | PAPERS | PEERS)[name].copy(), sys.executable
        arguments |= {"source": case.source or study, "changes": dict(case.changes)}
        if name in PEERS:
            arguments["biases"], python = level_biases(ladders, name), options.peer_python
            arguments["most_seconds"] = max(25 * options.scale, 2 * seconds)
        else:
            arguments["settings"] = arguments["settings"] | {
                "estimator.max_seconds": max(25 * options.scale, 4 * seconds)
            }
        job = {"module": "peers" if name in PEERS else "ours", "arguments": arguments, "runs": runs}
        done = subprocess.run(
            [python, Path(__file__).with_name("ladder.py")],
            input=json.dumps(job | {"tolerance": case.tolerance, "seconds": seconds}),
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        )
        ladders[name] = json.loads(done.stdout)
        path.write_text(json.dumps(ladders))
        print(f"{study}, {name}: {ladders[name][-1]['seconds']:.1f} s", file=sys.stderr)

    lengths = dict.fromkeys(REFERENCES, _REFERENCE) | {DEFAULTS: case.longest, PAPER: _LONG}
    for name in contestants(case):
        climb(name, lengths.get(name, _SHORT))
    climb(report.most_promising_peer(ladders), _LONG)
    return ladders


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--peer-python", required=True, help="an interpreter with the peers and miqmc")
    parser.add_argument("--folder", type=Path, default=Path("build/benchmark"))
    parser.add_argument("--jobs", type=int, default=1, help="studies at a time, each on one core")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the length of the runs")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    longest_first = sorted(options.studies, key=lambda study: -STUDIES[study].longest)
    with ThreadPoolExecutor(options.jobs) as pool:
        futures = {study: pool.submit(compete, study, options) for study in longest_first}
    results = {study: futures[study].result() for study in options.studies}
    (options.folder / "tables.md").write_text(tables := report.tables(results, _LONG * options.scale))
    report.plot(results, options.folder / "benchmark.png")
    print(f"{tables}\nThese tables and benchmark.png are in {options.folder}")


if __name__ == "__main__":
    main()
