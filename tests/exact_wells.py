"""Exact flows to wells in a uniform aquifer between two rivers, by images, and the travel times in them."""

import numpy as np
from flows import UNIFORM, K, heads
from scipy import integrate, special

LENGTH, WIDTH, THICKNESS, POROSITY, DROP = 1000.0, 600.0, 10.0, 0.25, 5.0
_MODES = np.arange(1, 1500) * np.pi / THICKNESS
_RADIUS = 0.02  # of a well, at which a path ends


def study(wells, start, dim=2, recharge=0.0, ratio=1.0):
    """Wells are (x, y, rate), and in 3-D perhaps (x, y, rate, screen)."""
    model = {"dim": dim, "size": [LENGTH, WIDTH, THICKNESS][:dim], "cells": [10, 6, 2][:dim]}
    model |= {"porosity": POROSITY, "recharge": recharge, "vertical_anisotropy": ratio}
    return {
        "model": model | ({"thickness": THICKNESS} if dim < 3 else {}),
        "field": UNIFORM,
        "boundary": heads(west=20 + DROP, east=20),
        "well": [dict(zip(("at", "rate", "screen"), (well[:2], *well[2:]), strict=False)) for well in wells],
        "quantity": [{"name": "time", "kind": "breakthrough-time", "start": start}],
    }


def _velocity(point, wells, recharge, ratio):
    squeeze = ratio**-0.5 if len(point) == 2 else 1.0
    velocity = np.array([K * DROP / LENGTH + recharge * (point[0] - LENGTH / 2) / THICKNESS, 0, 0])
    for x, y, rate, *screen in wells:
        rows = np.add.outer(2 * WIDTH * np.arange(-6, 7), [y, -y]).ravel()
        phases = [
            np.pi * (point[0] - image + 1j * squeeze * (point[1] - rows)) / (2 * LENGTH) for image in (x, -x)
        ]
        pull = (
            -rate * squeeze / (4 * LENGTH * THICKNESS) * (1 / np.tan(phases[0]) - 1 / np.tan(phases[1])).sum()
        )
        velocity[:2] += pull.real, -pull.imag / squeeze
        if screen:  # the vertical modes have faded before they reach a side
            away, fading = point[:2] - [x, y], _MODES * ratio**0.5
            r, (low, high) = np.hypot(*away), screen[0]
            sizes = (
                rate
                * (np.sin(_MODES * high) - np.sin(_MODES * low))
                / (np.pi * THICKNESS * _MODES * (high - low))
            )
            velocity[:2] -= (sizes * fading * special.k1(fading * r)) @ np.cos(_MODES * point[2]) * away / r
            velocity[2] -= (sizes * ratio * _MODES * special.k0(fading * r)) @ np.sin(_MODES * point[2])
    return velocity[: len(point)] / POROSITY


def travel_time(wells, start, recharge=0.0, ratio=1.0):
    """Return the time, and whether a well caught the particle."""

    def distance_to_end(_, point):
        to_wells = [np.hypot(*(point[:2] - well[:2])) - _RADIUS for well in wells if well[2] > 0]
        return min(point[0] + 1e-9, LENGTH - point[0], *to_wells)

    distance_to_end.terminal = True
    path = integrate.solve_ivp(
        lambda _, point: _velocity(point, wells, recharge, ratio),
        (0, 1e7),
        np.array(start, float),
        events=distance_to_end,
        rtol=1e-8,
        atol=1e-8,
        max_step=100,
    )
    return path.t[-1], 1e-3 < path.y[0, -1] < LENGTH - 1e-3
