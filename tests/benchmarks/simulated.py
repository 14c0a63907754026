"""Simulated recordings and their true statistics, in plain NumPy: independent of the product."""

from types import SimpleNamespace

import numpy as np


def unit(x):
    return np.ones_like(x)


def record(drift, noise=unit, *, trials, dt, seed, threshold=np.inf, start=0.0, t_max=1e4, parts=1):
    """Trials sampled every dt until one is at the threshold, by Platen's weak order 2 scheme."""
    random, h = np.random.default_rng(seed), dt / parts
    x, running = np.full(trials, 0.0) + start, np.arange(trials)
    owners, samples = [running], [x]
    for _ in range(round(t_max / dt)):
        for _ in range(parts):
            dW, f, g = np.sqrt(h) * random.standard_normal(len(x)), drift(x), noise(x)
            ahead = x + f * h
            x = x + (f + drift(ahead + g * dW)) * h / 2 + g * dW
            if noise is not unit:
                up, down = noise(ahead + g * np.sqrt(h)), noise(ahead - g * np.sqrt(h))
                x += (up + down - 2 * g) * dW / 4 + (up - down) * (dW**2 - h) / (4 * np.sqrt(h))
        owners.append(running)
        samples.append(x)
        running, x = running[x < threshold], x[x < threshold]
        if not len(x):
            break
    owners = np.concatenate(owners)
    ordered = np.concatenate(samples)[np.argsort(owners, kind="stable")]
    return np.split(ordered, np.cumsum(np.bincount(owners))[:-1])


def truth(drift, noise=unit, *, threshold, lowest, origin=0.0):
    """The paper's means, from the scale function by the trapezoid rule."""
    a = np.linspace(lowest, threshold, 200_001)

    def from_origin(values):
        steps = (values[1:] + values[:-1]) * (a[1] - a[0]) / 2
        k = np.searchsorted(a, origin)
        total = np.concatenate([-np.cumsum(steps[:k][::-1])[::-1], [0], np.cumsum(steps[k:])])
        return total - np.interp(origin, a, total)

    density = np.exp(-from_origin(2 * drift(a) / noise(a) ** 2))
    scale = from_origin(density)
    above = np.maximum(scale, 0)
    local_time = 2 * (scale[-1] - above) / (noise(a) ** 2 * density)
    return SimpleNamespace(
        passage_time=np.trapezoid(local_time, a),
        final_passage=np.trapezoid(local_time * above / scale[-1], a),
        local_time=lambda levels: np.interp(levels, a, local_time),
        excursions=lambda at: scale[-1] / np.abs(np.interp(at, a, scale)) - (at > origin),
    )
