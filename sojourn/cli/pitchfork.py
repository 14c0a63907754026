"""`sojourn pitchfork`: the last zero of the dynamic pitchfork, exact and approximate."""

import warnings
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from typer import Option

from derive.core.result import Result
from derive.errors import InputError, ModelError, RegimeWarning
from derive.pitchfork.problem import APPROXIMATIONS, Pitchfork
from derive.text.display import latex as typeset
from derive.text.display import plain
from derive.text.expressions import as_float
from sojourn.cli import options
from sojourn.cli.output import check_picture_file, picture, print_json, print_table

GRID = 2000  # times for each of the two scales of the law

Mu = Annotated[str, Option(help="The rate at which the parameter g = mu t is swept.")]
Eps = Annotated[str, Option(help="The coefficient of dW.")]
Exact = Annotated[bool, Option(help="Solve for the exact law, which takes some seconds.")]
Paths = Annotated[int | None, Option("--paths", min=2, help="Also simulate this many paths.")]

FORMULAS: dict[str, tuple[str, Callable[[Pitchfork], Result]]] = {
    "delay": ("g at the jump", Pitchfork.delay),
    "bimodal_time": ("time of turning bimodal", Pitchfork.bimodal_time),
    "freezing_point": ("g at which hops end", Pitchfork.freezing_point),
    "mean_last_zero": ("large-noise mean", Pitchfork.mean_last_zero),
    "last_zero_std": ("large-noise sd", Pitchfork.last_zero_std),
}


def command(
    mu: Mu,
    eps: Eps,
    exact: Exact = True,
    paths: Paths = None,
    dt: options.TimeStep = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    latex: options.Latex = False,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """The last zero of dX = (mu t X - X^3) dt + eps dW, from X = 0 at t = -1/mu."""
    from numeric.laws.last_zero import last_zero_law
    from numeric.simulation.simulators import simulate_last_zero

    check_picture_file(plot)
    rate, noise = as_float(mu, "--mu"), as_float(eps, "--eps")
    problem = Pitchfork(mu, eps)
    if not (1e-12 <= rate <= 1e6 and 1e-100 <= noise <= 1e6):
        raise InputError("--mu must be from 1e-12 to 1e6, and --eps from 1e-100 to 1e6. Rescale.")
    first, last = map(float, problem.t_span)
    near = np.linspace(max(first, -8 / rate**0.5), 6 / rate**0.5, GRID)
    times = np.union1d(np.clip(near, first, last), [0, *np.linspace(0, last, GRID)])

    formulas = {key: _formula(problem, key, latex) for key in FORMULAS}
    curves, laws = {}, {}
    if exact:
        law = last_zero_law(problem.sde, 0, (first, last))
        curves["exact"] = law.cdf(times)
        laws["exact"] = {
            "mean": law.mean(),
            "std": law.std(),
            "cdf_at_0": law.cdf(0),
            "error": law.error,
        }
    for name in APPROXIMATIONS:
        curves[name], in_regime = _noting_regime(_distribution, problem, name, times)
        if name == "large_noise":  # H2 leaves out paths that never hop, so it has no moments
            moments = {
                "mean": formulas["mean_last_zero"]["value"],
                "std": formulas["last_zero_std"]["value"],
            }
        else:
            reach = times <= (near[-1] if name == "small_noise" else last)
            moments = _moments(times[reach], curves[name][reach])
        laws[name] = {
            **moments,
            **_compare(times, curves[name], curves.get("exact")),
            "in_regime": in_regime,
        }
    sample = None
    if paths:
        with options.executor_at(scheduler) as executor:
            sample = simulate_last_zero(
                problem.sde,
                0,
                (first, last),
                dt=dt,
                paths=paths,
                seed=seed,
                workers=workers,
                executor=executor,
            ).time
        laws["simulated"] = _describe_sample(sample, times, curves.get("exact"))

    report = {
        "mu": rate,
        "eps": noise,
        "eps_over_sqrt_mu": noise / rate**0.5,
        "t_span": (first, last),
        "formulas": formulas,
        "last_zero": laws,
    }
    if json:
        print_json(report)
    else:
        _print(problem, report)
    if plot:
        with picture(plot, (10, 4)) as figure:
            _draw(figure, times, curves, sample, report)


def _noting_regime(compute: Callable[..., Any], *arguments: Any) -> tuple[Any, bool]:
    """The value, and whether it is within its regime. Other warnings are passed on."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RegimeWarning)
        value = compute(*arguments)
    others = [note for note in caught if note.category is not RegimeWarning]
    for note in others:
        warnings.warn(note.message, stacklevel=2)
    return value, len(others) == len(caught)


def _distribution(problem: Pitchfork, approximation: str, times: np.ndarray) -> np.ndarray:
    from codegen.functions.function import lambdify

    return lambdify(["t"], problem.last_zero_cdf(approximation))(times)


def _formula(problem: Pitchfork, key: str, latex: bool) -> dict[str, Any]:
    from codegen.functions.function import evaluate

    _, derive = FORMULAS[key]
    general = derive(Pitchfork()).expr
    try:
        value, in_regime = _noting_regime(lambda: evaluate(derive(problem)))
    except ModelError:
        value, in_regime = None, False
    return {
        "formula": typeset(general) if latex else general,
        "value": value,
        "in_regime": in_regime,
    }


def _compare(times: np.ndarray, cdf: np.ndarray, exact: np.ndarray | None) -> dict[str, Any]:
    error = None if exact is None else np.abs(cdf - exact).max()
    return {"cdf_at_0": cdf[times == 0][0], "error": error}


def _moments(times: np.ndarray, cdf: np.ndarray) -> dict[str, Any]:
    middles, masses = (times[1:] + times[:-1]) / 2, np.diff(cdf)
    mean = middles @ masses
    std = np.sqrt((middles - mean) ** 2 @ masses)
    return {"mean": _rounded(mean, std), "std": _rounded(std, std)}


def _rounded(value: float, spread: float) -> float:
    """To the four digits of the spread that sums on the grid are good for."""
    return round(float(value), 3 - int(np.floor(np.log10(spread)))) + 0.0


def _describe_sample(
    sample: np.ndarray, times: np.ndarray, exact: np.ndarray | None
) -> dict[str, Any]:
    cdf = np.searchsorted(np.sort(sample), times, side="right") / len(sample)
    return {
        "mean": sample.mean(),
        "std": sample.std(ddof=1),
        **_compare(times, cdf, exact),
        "stderr": sample.std(ddof=1) / len(sample) ** 0.5,
        "paths": len(sample),
    }


def _print(problem: Pitchfork, report: dict[str, Any]) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "-" if value is None else value

    print(f"{problem.sde}, from 0 at t = {report['t_span'][0]:g}")
    print(f"eps/sqrt(mu) = {report['eps_over_sqrt_mu']:.4g}\n")
    rows = [
        [
            name.replace("_", " "),
            cell(law["mean"]),
            cell(law["std"]),
            law["cdf_at_0"],
            "-" if law["error"] is None else f"{law['error']:.2g}",
            cell(law.get("in_regime")),
        ]
        for name, law in report["last_zero"].items()
    ]
    header = ["law", "mean", "sd", "H(0)", "largest error in H", "in its regime"]
    print_table(header, rows, "The last zero, with H(t) the probability of none after t")
    if simulated := report["last_zero"].get("simulated"):
        print(
            "The mean of {paths:,} paths has the standard error {stderr:.2g}.\n".format(**simulated)
        )
    formulas = {FORMULAS[key][0]: entry for key, entry in report["formulas"].items()}
    rows = [[name, cell(one["value"]), cell(one["in_regime"])] for name, one in formulas.items()]
    print_table(["quantity", "value", "in its regime"], rows, "Approximate formulas")
    for name, one in formulas.items():
        print(f"{name}: {plain(one['formula'])}")


def _draw(
    figure: Any,
    times: np.ndarray,
    curves: dict[str, np.ndarray],
    sample: np.ndarray | None,
    report: dict[str, Any],
) -> None:
    density, distribution = figure.subplots(1, 2, sharex=True)
    best = curves.get("exact", curves["uniform"])
    low, high = times[np.searchsorted(best, [5e-4, 1 - 5e-4])]
    edges = np.linspace(low - (high - low) / 8, high + (high - low) / 8, 201)
    middles, tops = (edges[1:] + edges[:-1]) / 2, []
    if sample is not None:
        shares = np.histogram(sample, edges[::4])[0] / (len(sample) * (edges[4] - edges[0]))
        density.stairs(shares, edges[::4], fill=True, color="0.85", label="simulated")
    for name, cdf in curves.items():
        is_outside = report["last_zero"][name].get("in_regime") is False
        style = {"color": "black"} if name == "exact" else {"ls": ":" if is_outside else "--"}
        label = name.replace("_", " ") + " (outside its regime)" * is_outside
        pdf = np.diff(np.interp(edges, times, cdf)) / np.diff(edges)
        density.plot(middles, pdf, label=label, **style)
        distribution.plot(times, cdf, **style)
        tops += [] if is_outside else [pdf.max()]
    density.set(
        xlabel="last zero t", ylabel="density", xlim=edges[[0, -1]], ylim=(0, 1.2 * max(tops))
    )
    distribution.set(xlabel="last zero t", ylabel="distribution function H")
    figure.legend(frameon=False, ncols=5, loc="outside lower center")
    figure.suptitle(f"μ = {report['mu']:g}, ε = {report['eps']:g}")
