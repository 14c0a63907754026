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
def forward_flux(trials):
    states, time = np.empty(trials), 0.0
    for block in numba.prange(16):
        x = -1.0
        for i in range(block, trials, 16):
            while x > BASIN:
                x = -1.0 if x > 0 else heun(x)
                time += STEP
            while x < INTERFACES[0]:
                x = heun(x)
                time += STEP
            states[i] = x
    rate = trials / time
    for goal in INTERFACES[1:]:
        ends = np.empty(trials)
        for i in numba.prange(trials):
            y = states[np.random.randint(len(states))]
            while BASIN < y < goal:
                y = heun(y)
            ends[i] = y
        states = ends[ends > BASIN]
        rate *= len(states) / trials
    return 1 / rate


if __name__ == "__main__":
    problem = sj.Exit(sj.SDE("x - x^3", NOISE), "-inf", 1)
    jobs = {
        "Sojourn": lambda: sj.simulate_rare(problem, -1, paths=100_000).mean_time,
        "forward flux in numba": lambda: forward_flux(400_000),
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
