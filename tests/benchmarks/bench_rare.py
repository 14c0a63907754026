"""A mean time of 2e10, beside forward flux sampling in numba. Both use every core."""

import numba
import numpy as np
from timing import best_of, report

import sojourn as sj

NOISE, EXACT, STEP, REPEATS = 0.15, 20246398241.946, 0.02, 30
BASIN = -0.95
# Interfaces an equal rise of the potential apart, which is near the best that one can place them.
_X = np.linspace(-1, 0, 10_001)
INTERFACES = np.append(
    np.interp(np.linspace(1.5, 22, 12), (1 - _X**2) ** 2 / 2 / NOISE**2, _X), [0.15, 0.4]
)


@numba.njit(fastmath=True)
def heun(x):
    kick, drift = NOISE * np.sqrt(STEP) * np.random.standard_normal(), x - x**3
    y = x + drift * STEP + kick
    return x + (drift + y - y**3) * STEP / 2 + kick


@numba.njit(fastmath=True, parallel=True)
def flux(trials):
    """The rate at which paths from the basin cross the first interface, and where they do."""
    states, times = np.empty(trials), np.zeros(16)
    for block in numba.prange(16):
        x, steps = -1.0, 0
        for i in range(block, trials, 16):
            while x > BASIN:
                x, steps = -1.0 if x > 0 else heun(x), steps + 1
            while x < INTERFACES[0]:
                x, steps = heun(x), steps + 1
            states[i] = x
        times[block] = steps * STEP
    return trials / times.sum(), states


@numba.njit(fastmath=True, parallel=True)
def shoot(states, goal, trials):
    ends = np.empty(trials)
    for i in numba.prange(trials):
        x = states[np.random.randint(len(states))]
        while BASIN < x < goal:
            x = heun(x)
        ends[i] = x
    return ends


def forward_flux(trials):
    rate, states = flux(trials // 10)
    for goal in INTERFACES[1:]:
        ends = shoot(states, goal, trials)
        states = ends[ends > BASIN]
        rate *= len(states) / trials
    return 1 / rate


if __name__ == "__main__":
    problem = sj.Exit(sj.SDE("x - x^3", NOISE), "-inf", 1)
    jobs = {
        "Sojourn": lambda: sj.simulate_rare(problem, -1, paths=100_000).mean_time,
        "forward flux in numba": lambda: forward_flux(100_000),
    }
    rows = []
    for name, job in jobs.items():
        job()
        seconds, values = np.array([best_of(job, 1) for _ in range(REPEATS)]).T
        spread = values.std(ddof=1) / EXACT
        rows.append(
            [
                name,
                seconds.min(),
                spread,
                values.mean() / EXACT - 1,
                seconds.min() * (spread / 0.01) ** 2,
            ]
        )
    header = ["code", "s a run", "relative deviation", "bias", "s for 1%", "times Sojourn's"]
    report(
        f"Drift x - x^3, noise 0.15, from -1 to 1; {REPEATS} runs",
        header,
        [[*r, r[-1] / rows[0][-1]] for r in rows],
    )
