"""The density of the exit time where drift, noise and ends are constant, in a few array operations.

These are the two series of `Exit.passage_density`, cut where their next terms are below 1e-11, as
Navarro and Fuss, J. Math. Psychol. 53, 222 (2009), propose.
"""

import numpy as np

from numeric.recordings.table import Array

EARLY = 0.4  # in units of width²/noise²: five images serve before it, and three modes after


def log_density(
    t: Array, gap: Array, other: Array, drift: Array, variance: Array, spread: Array | float = 0.0
) -> Array:
    """Of leaving by the end `gap` away, with `drift` towards it; the `other` may be infinite.

    The drift may be normal between trials, with the variance `spread`.
    """
    clock, width = variance * t, gap + other
    u, w = clock / (width * width), gap / width
    if np.any(spread):
        broadening = 1 + spread * t / variance
        tilt = (gap * gap * spread / variance + 2 * gap * drift - drift * drift * t) / broadening
        tilt = tilt / (2 * variance) - np.log(broadening) / 2
    else:
        tilt = drift * (gap - drift * t / 2) / variance
    is_late = u > EARLY
    images = np.ones(u.shape)
    if (rows := np.flatnonzero(~is_late & (u > 0))).size:
        near, rate = np.broadcast_to(w, u.shape)[rows], -2 / u[rows]
        up, down = np.exp(rate * (1 + near)), np.exp(rate * (1 - near))
        both = up * down
        images[rows] += (
            up * (near + 2 + (near + 4) * up * both) + down * (near - 2 + (near - 4) * down * both)
        ) / near
    log = np.log(gap * images / (t * np.sqrt(2 * np.pi * clock))) - gap * gap / (2 * clock)
    if (rows := np.flatnonzero(is_late)).size:
        angle, decay = np.pi * np.broadcast_to(w, u.shape)[rows], -(np.pi**2) / 2 * u[rows]
        cosine = np.cos(angle)
        modes = 1 + 4 * cosine * np.exp(3 * decay) + 3 * (4 * cosine**2 - 1) * np.exp(8 * decay)
        log[rows] = decay + np.log(np.pi * u[rows] / t[rows] * np.sin(angle) * modes)
    return log + tilt
