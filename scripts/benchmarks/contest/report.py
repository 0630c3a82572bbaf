"""Makes the tables and the plot of docs/benchmark.md from the contestants' runs."""

import math

import numpy as np
from entries import DEFAULTS, OURS, PAPER, PAPERS, PEERS, REFERENCE, true_error


def _peers_on(model, ladders):
    return [name for name, peer in PEERS.items() if peer["model"] == model and name in ladders]


def _rivals(ladders):
    """Return the peers on the SciPy model, or on our sampler where it cannot solve the study."""
    return _peers_on("scipy", ladders) or _peers_on("miqmc", ladders)


def curve(ladders, name):
    """Return the seconds and true errors of the runs that no shorter run has beaten."""
    kept, runs = [], [run for run in ladders.get(name, []) if run["finished"]]
    for seconds, error in sorted((run["seconds"], true_error(ladders, name, run)) for run in runs):
        if not kept or error < kept[-1][1]:
            kept.append((seconds, error))
    return np.transpose(kept or [(math.inf, math.inf)])


def _power(seconds, errors):
    """Time grows like 1 / error to this power. No method does better than 1 for long, or worse than 3."""
    if len(seconds) < 2:
        return 2.0
    return float(np.clip(-np.polyfit(np.log(errors[-4:]), np.log(seconds[-4:]), 1)[0], 1, 3))


def _interpolated(seconds, errors, error):
    if error < errors[-1]:
        return seconds[-1] * (errors[-1] / error) ** _power(seconds, errors)
    return math.exp(np.interp(-math.log(error), -np.log(errors), np.log(seconds)))


def most_promising_peer(ladders):
    """Return the best of the `_rivals`, supposing that the error falls like the root of the time."""
    return min(_rivals(ladders), key=lambda name: np.prod(curve(ladders, name)[:, -1] ** [0.5, 1]))


def _error_after(ladders, names, seconds):
    """Return the least that any of them reaches in that time."""
    curves = (np.log(curve(ladders, name)) for name in names)
    return math.exp(min(np.interp(math.log(seconds), *points) for points in curves))


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _rounded(value):
    return f"{float(f'{value:.2g}'):,.{int(value < 10)}f}"


def _headline(results, seconds):
    for study, ladders in results.items():
        best = min(_rivals(ladders), key=lambda name: _error_after(ladders, [name], seconds))
        row = [f"`{study}`", best.removesuffix(", scipy").replace(", miqmc", ", on our sampler")]
        for names in (_rivals(ladders), [PAPER]):
            ours = _interpolated(*curve(ladders, DEFAULTS), error := _error_after(ladders, names, seconds))
            cells = [f"{error:.1e}", f"{ours:.2f}", f"**{_rounded(seconds / ours)}**"]
            row += cells if math.isfinite(error) else ["–"] * 3
        yield row


def _everyone(results, seconds):
    groups = {f"Paper: {name}": [name] for name in PAPERS}
    for name, peer in PEERS.items():
        model = "SciPy" if peer["model"] == "scipy" else "our sampler"
        groups.setdefault(f"{peer['method']} on {model}", []).append(name)
    for label, names in groups.items():
        row = [label]
        for ladders in results.values():
            error = _error_after(ladders, _rivals(ladders), seconds)
            best = min(
                (curve(ladders, name) for name in names), key=lambda points: _interpolated(*points, error)
            )
            ratio = _interpolated(*best, error) / _interpolated(*curve(ladders, DEFAULTS), error)
            mark = "≈" if error < best[1, -1] else ""  # extrapolated
            row.append(mark + _rounded(ratio) if math.isfinite(ratio) else "–")
        yield row


def _rates(results):
    for study, ladders in results.items():
        runs = ladders[DEFAULTS]
        seconds = [run["seconds"] for run in runs]
        reported = [math.hypot(run["noise"], run["bias"]) for run in runs]
        rate = -np.polyfit(np.log(seconds), np.log(reported), 1)[0]
        late = -np.polyfit(np.log(seconds[-4:]), np.log(reported[-4:]), 1)[0]
        yield [
            f"`{study}`",
            f"{min(seconds):.2g} to {max(seconds):.0f}",
            f"{rate:.2f}",
            f"{late:.2f}",
            f"{runs[-1]['mean']:.{-math.floor(math.log10(reported[-1]))}f} ± {reported[-1]:.1e}",
            f"{runs[-1]['sampling'] / runs[-1]['seconds']:.1%}",
        ]


def _defaults(results, names):
    """The geometric mean over the tolerances at which the other takes from half a second on."""
    for study, ladders in results.items():
        ours = np.transpose([(run["seconds"], run["tolerance"]) for run in ladders[DEFAULTS]])
        ratios = [
            [
                run["seconds"] / _interpolated(*ours, run["tolerance"])
                for run in ladders[name]
                if run["seconds"] > 0.5
            ]
            for name in names
        ]
        yield [f"`{study}`", *(f"{np.exp(np.mean(np.log(column))):.2f}" for column in ratios)]


def tables(results, seconds):
    against = ["Its true error", "Our seconds", "Ratio"]
    others = [name for name in OURS if name not in (DEFAULTS, REFERENCE)]
    rates = [
        "Study",
        "Seconds",
        "r",
        "r of the last four runs",
        "The last run's answer",
        "Its time in sampling",
    ]
    return "\n".join(
        [
            _table(
                ["Study", "Best peer", *against, "The paper's error", *against[1:]],
                _headline(results, seconds),
            ),
            _table(["", *(f"`{study}`" for study in results)], _everyone(results, seconds)),
            _table(rates, _rates(results)),
            _table(["Study", *others], _defaults(results, others)),
        ]
    )


def plot(results, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 3.1 * (len(results) // 4 + 1)), layout="constrained")
    panels = list(figure.subplots(len(results) // 4 + 1, 4, squeeze=False).flat)
    styles = {
        "Peers on SciPy": (_peers_on("scipy", PEERS), "#d55e00", 1),
        "Peers on our sampler": (_peers_on("miqmc", PEERS), "#e6b800", 1),
        "The paper's other methods": ([name for name in PAPERS if name != PAPER], "#aaaaaa", 1),
        "The paper's MIQMC": ([PAPER], "#000000", 2),
        "miqmc's defaults": ([DEFAULTS], "#0072b2", 2.5),
    }
    for panel, (study, ladders) in zip(panels, results.items(), strict=False):
        lines = [
            [panel.loglog(*curve(ladders, name), ".-", color=colour, linewidth=width)[0] for name in names][0]
            for names, colour, width in styles.values()
        ]
        panel.set(title=study, xlabel="seconds on one core", ylabel="true error")
        panel.grid(alpha=0.25)
    for panel in panels[len(results) :]:
        panel.axis("off")
    panels[-1].legend(lines, styles, loc="center", frameon=False)
    figure.savefig(path, dpi=90)
