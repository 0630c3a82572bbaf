"""The shipped site "valley" in MODFLOW 6, with GSTools fields. It takes its numbers from the study's file alone."""

import json
import subprocess
import time
from pathlib import Path

import flopy
import gstools
import numpy as np
import shapely
from scipy import spatial

from miqmc_mpi.study.examples import FOLDER, example_text
from miqmc_mpi.study.nesting import parse_toml

STUDY = parse_toml(example_text("valley"))
MODEL, FIELD, (ZONE,), (RIVER,) = (STUDY[name] for name in ("model", "field", "zone", "river"))
ZONE_QUESTION, SPILL, _, WETLAND = STUDY["quantity"]
LN_10 = np.log(10)


def _shape(name):
    layer = json.loads((FOLDER / name.removeprefix("example:")).read_text())
    return shapely.geometry.shape(layer["features"][0]["geometry"])


OUTLINE, CLAY, BROOK = map(_shape, (MODEL["outline"], ZONE["polygon"], RIVER["line"]))
CORNER = np.array(OUTLINE.bounds[:2])


class Fields:
    """Samples of ln k at fixed points (n, 2): GSTools' free field, plus the kriging of what it misses at the boreholes."""

    def __init__(self, points):
        holes = np.loadtxt(FOLDER / "valley.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
        self._places = np.vstack([points, holes[:, :2]]) - CORNER
        self._scores = (np.log10(holes[:, 2]) - FIELD["mean_log10"]) / FIELD["std_log10"]
        self._noise = FIELD["noise_log10"] / FIELD["std_log10"]
        # GSTools' Matérn has sqrt(nu) where miqmc's has sqrt(2 nu).
        model = gstools.Matern(dim=2, len_scale=FIELD["length"] / 2**0.5, nu=FIELD["smoothness"])
        covariances = model.covariance(spatial.distance.cdist(self._places[len(points) :], self._places))
        among = covariances[:, len(points) :] + self._noise**2 * np.eye(len(holes))
        self._weights, self._free = np.linalg.solve(among, covariances[:, : len(points)]), gstools.SRF(model)
        in_clay = shapely.contains_xy(CLAY, *points.T)
        self._mean, self._std = (
            np.where(in_clay, ZONE[key], FIELD[key]) for key in ("mean_log10", "std_log10")
        )

    def draw(self, seed):
        free, holes = self._free(self._places.T, seed=seed), len(self._scores)
        measured = free[-holes:] + self._noise * np.random.default_rng([seed, 1]).standard_normal(holes)
        return LN_10 * (self._mean + self._std * (free[:-holes] + (self._scores - measured) @ self._weights))


def drawn_numbers(shares):
    """Return the recharge, the porosity and the river's conductance at three quantiles."""
    recharge, porosity, conductance = (
        (law["low"], law["high"]) for law in (MODEL["recharge"], MODEL["porosity"], RIVER["conductance"])
    )
    return (
        np.interp(shares[0], [0, 1], recharge),
        np.interp(shares[1], [0, 1], porosity),
        np.exp(np.interp(shares[2], [0, 1], np.log(conductance))),
    )


class Modflow:
    """The site on square cells of some `width`, with the wells at centres if that is 50 m over a power of two.

    Attributes
    ----------
    seconds
        The time that MODFLOW itself has taken, without FloPy's writing and reading.
    """

    def __init__(self, width, starts, folder):
        self._width, self._folder, self.seconds = width, Path(folder), 0.0
        self._shape = tuple(np.round(np.subtract(OUTLINE.bounds[2:], CORNER) / width + 1).astype(int)[::-1])
        rows, columns = np.indices(self._shape)
        centres = CORNER + width * np.stack([columns, self._shape[0] - 1 - rows], axis=-1)
        self._is_active = shapely.intersects_xy(OUTLINE, centres[..., 0], centres[..., 1])
        self.centres, self._cells = centres[self._is_active], np.argwhere(self._is_active)
        self._nearest = spatial.KDTree(self.centres).query
        numbers = self._nearest(starts)[1]
        within = self.centres[numbers] + (starts - self.centres[numbers]).clip(-0.499 * width, 0.499 * width)
        self._starts = [
            (n, self._cell(numbers[n]), *(within[n] - CORNER + width / 2), 0.5) for n in range(len(starts))
        ]

    def _cell(self, number):
        return (0, *map(int, self._cells[number]))

    def _along(self, line, ends):
        """Return the active cells along a line, the length in each, its mean value there, and its distance."""
        shares = (np.arange(count := int(20 * line.length / self._width)) + 0.5) / count
        points = shapely.get_coordinates(shapely.line_interpolate_point(line, shares, normalized=True))
        inside = shapely.dwithin(OUTLINE, shapely.points(points), 0.01)
        cells, owners, counts = np.unique(
            self._nearest(points[inside])[1], return_inverse=True, return_counts=True
        )
        values = np.bincount(owners, np.interp(shares[inside], [0, 1], np.broadcast_to(ends, 2))) / counts
        return (
            cells,
            counts * line.length / count,
            values,
            shapely.distance(line, shapely.points(self.centres[cells])),
        )

    def _grid(self, package, model):
        width, (rows, columns) = self._width, self._shape
        package(
            model,
            nrow=rows,
            ncol=columns,
            delr=width,
            delc=width,
            top=MODEL["thickness"],
            botm=0,
            idomain=self._is_active.astype(int),
        )

    def _simulation(self, name):
        simulation = flopy.mf6.MFSimulation(sim_name=name, sim_ws=self._folder / name, verbosity_level=0)
        flopy.mf6.ModflowTdis(simulation)
        return simulation

    def _run(self, simulation):
        simulation.write_simulation(silent=True)
        started = time.perf_counter()
        subprocess.run(["mf6"], cwd=simulation.sim_path, check=True, capture_output=True)
        self.seconds += time.perf_counter() - started

    def _flow(self, k, recharge, conductance):
        simulation, by_cell = self._simulation("flow"), np.ones(self._shape)
        flopy.mf6.ModflowIms(
            simulation, outer_dvclose=1e-5, inner_dvclose=1e-6, inner_maximum=1000, relaxation_factor=0.97
        )
        model = flopy.mf6.ModflowGwf(simulation, modelname="flow", save_flows=True)
        self._grid(flopy.mf6.ModflowGwfdis, model)
        by_cell[self._is_active] = k
        flopy.mf6.ModflowGwfnpf(model, k=by_cell[None], save_specific_discharge=True, save_saturation=True)
        flopy.mf6.ModflowGwfic(model, strt=55)
        flopy.mf6.ModflowGwfrcha(model, recharge=recharge)
        wells = [(self._cell(self._nearest(well["at"])[1]), -well["rate"]) for well in STUDY["well"]]
        flopy.mf6.ModflowGwfwel(model, stress_period_data=wells)
        # A boundary's head lies at its true distance from the cells' centres.
        heads = []
        for boundary in STUDY["boundary"]:
            for cell, length, head, gap in zip(
                *self._along(shapely.LineString(boundary["line"]), boundary["value"]), strict=True
            ):
                heads.append(
                    (
                        self._cell(cell),
                        head,
                        k[cell] * MODEL["thickness"] * length / max(gap, self._width / 100),
                    )
                )
        flopy.mf6.ModflowGwfghb(model, stress_period_data=heads, pname="heads")
        cells, lengths, stages, _ = self._along(BROOK, RIVER["stage"])
        reaches = [
            (self._cell(cell), stage, conductance * length, 0.0)
            for cell, length, stage in zip(cells, lengths, stages, strict=True)
        ]
        flopy.mf6.ModflowGwfriv(model, stress_period_data=reaches)
        flopy.mf6.ModflowGwfoc(
            model,
            head_filerecord="flow.hds",
            budget_filerecord="flow.cbc",
            saverecord=[("HEAD", "ALL"), ("BUDGET", "ALL")],
        )
        self._run(simulation)
        heads = model.output.head().get_data()[0][self._is_active]
        return conductance * lengths @ (heads[cells] - stages), heads[self._nearest(WETLAND["at"])[1]]

    def _paths(self, porosity, limit):
        simulation = self._simulation("paths")
        model = flopy.mf6.ModflowPrt(simulation, modelname="paths")
        self._grid(flopy.mf6.ModflowPrtdis, model)
        flopy.mf6.ModflowPrtmip(model, porosity=porosity)
        flopy.mf6.ModflowPrtprp(
            model,
            nreleasepts=len(self._starts),
            packagedata=self._starts,
            perioddata={0: ["FIRST"]},
            extend_tracking=True,
            local_z=True,
            stoptraveltime=limit,
        )
        flopy.mf6.ModflowPrtoc(model, trackcsv_filerecord="paths.csv", track_terminate=True)
        flopy.mf6.ModflowPrtfmi(
            model, packagedata=[("GWFHEAD", "../flow/flow.hds"), ("GWFBUDGET", "../flow/flow.cbc")]
        )
        simulation.register_solution_package(flopy.mf6.ModflowEms(simulation), [model.name])
        self._run(simulation)
        ends = np.genfromtxt(
            self._folder / "paths/paths.csv",
            delimiter=",",
            names=True,
            usecols=("irpt", "t", "x", "y"),
            ndmin=1,
        )
        ends = ends[np.argsort(ends["irpt"])]
        offsets = np.c_[ends["x"], ends["y"]] + CORNER - self._width / 2 - STUDY["well"][0]["at"]
        return ends["t"], abs(offsets).max(axis=1) <= 0.501 * self._width

    def solve(self, log_k, recharge, porosity, conductance, limit=1e6):
        """Return the flow to the brook, the wetland's head, each particle's time, and whether the supply well has it."""
        return *self._flow(np.exp(log_k), recharge, conductance), *self._paths(porosity, limit)
