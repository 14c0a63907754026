"""`sojourn passage`: the whole law of an exit time."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from derive.errors import InputError
from derive.exit import Exit
from derive.sde import SDE
from derive.text.expressions import as_float
from sojourn.cli import options
from sojourn.cli.output import check_picture_file, picture, print_json, print_table

if TYPE_CHECKING:
    from numeric.laws.law import TimeLaw

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)

Horizon = Annotated[str, Option("--t-max", help="How long to follow the paths.")]
Side = Annotated[str | None, Option(help="Only paths that leave at this end: lower or upper.")]
Times = Annotated[
    list[str] | None,
    Option("--at", metavar="TIME", help="Print the law at this time; may be repeated."),
]


def command(
    drift: options.Drift,
    start: options.Start,
    t_max: Horizon,
    noise: options.Noise = "1",
    lower: options.Lower = "-inf",
    upper: options.Upper = "inf",
    reflecting: options.Reflecting = None,
    elastic: options.Elastic = None,
    sticky: options.Sticky = None,
    killing: options.Killing = None,
    resetting: options.Resetting = None,
    side: Side = None,
    settings: options.Settings = None,
    at: Times = None,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """The law of the exit time. Drift, noise and ends may depend on the time t."""
    from numeric.laws.passage import passage_laws

    check_picture_file(plot)
    problem = options.read_exit(
        SDE(drift, noise), (lower, upper), reflecting, elastic, sticky, killing, resetting
    )
    values = options.read_settings(settings)
    horizon = as_float(t_max, "--t-max", values)
    times = [as_float(time, "--at", values) for time in at or []]
    if any(not 0 <= time <= horizon for time in times):
        raise InputError(f"--at must lie between 0 and {horizon:g}. Raise --t-max to go further.")
    sides = [side] if side else [None, "lower", "upper"]
    solved = passage_laws(problem, start, t_max, sides, params=values)
    laws = {name or "either": law for name, law in zip(sides, solved, strict=True)}
    report = {
        "drift": problem.sde.drift,
        "noise": problem.sde.noise,
        "lower": problem.lower,
        "upper": problem.upper,
        "reflecting": reflecting,
        **options.described(problem),
        "start": as_float(start, "--start", values),
        "params": {name: as_float(value, name) for name, value in values.items()},
        "t_max": horizon,
        "beyond": solved[0].beyond,
        "error": max(law.error for law in solved),
        "laws": {name: _describe(law, times) for name, law in laws.items()},
    }
    if json:
        print_json(report)
    else:
        _print(problem, report)
    if plot:
        with picture(plot, (10, 4)) as figure:
            _draw(figure, laws)


def _describe(law: "TimeLaw", times: list[float]) -> dict[str, Any]:
    """Moments and quantiles are of the paths that leave by t_max, if there are enough to tell."""
    known = law.mass > 1e3 * law.error
    return {
        "probability": law.mass,
        "mean_given_exit": law.mean(truncated=True) if known else None,
        "std_given_exit": law.std(truncated=True) if known else None,
        "quantiles_given_exit": {q: law.ppf(q * law.mass) if known else None for q in QUANTILES},
        "at": [{"t": t, "pdf": law.pdf(t), "cdf": law.cdf(t), "sf": law.sf(t)} for t in times],
    }


def _print(problem: Exit, report: dict[str, Any]) -> None:
    horizon, laws = f"{report['t_max']:g}", report["laws"]
    wall = f" ({report['reflecting']} end reflecting)" if report["reflecting"] else ""
    print(f"{problem.sde}, from {report['start']:g}")
    print(f"between {problem.lower} and {problem.upper}{wall}\n")
    rows = []
    for name, law in laws.items():
        numbers = [law["mean_given_exit"], law["std_given_exit"]]
        numbers += law["quantiles_given_exit"].values()
        rows.append([name, law["probability"], *("-" if n is None else n for n in numbers)])
    header = ["end", "probability", "mean", "sd", *(f"{q:.0%}" for q in QUANTILES)]
    print_table(header, rows, f"Paths that leave by t = {horizon}")
    if points := [[name, *point.values()] for name, law in laws.items() for point in law["at"]]:
        print_table(["end", "t", "pdf", "cdf", "sf"], points)
    if report["beyond"] > report["error"]:
        print(
            f"Still running at t = {horizon}: {report['beyond']:.6g}. "
            "The means, sds and quantiles leave these paths out."
        )
    else:
        print(f"Still running at t = {horizon}: none, within the error.")
    print(f"Error of any probability: at most {report['error']:.1e}")


def _draw(figure: Any, laws: dict[str, "TimeLaw"]) -> None:
    from sojourn.plots import plot

    if sum(law.mass > law.error for law in laws.values()) < 3:
        laws = dict([next(iter(laws.items()))])  # a side would only repeat the whole
    for ax, kind in zip(figure.subplots(1, 2), ("pdf", "cdf"), strict=True):
        for name, law in laws.items():
            plot(law, ax, kind=kind, label=f"{name} end: {law.mass:.4g} by t = {law.t_span[1]:g}")
        ax.set_xlabel("exit time t")
