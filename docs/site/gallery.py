"""Writes docs/gallery.md by running Sojourn. With --check, fails if that page is out of date."""

import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

import sympy

import sojourn as sj

PAGE = Path(__file__).parent.parent / "gallery.md"
OPENING = """\
# Gallery of known results

To see what Sojourn can derive, or to find a call close to your own problem, look here. Each entry
gives the model, the call and the formula that came back. The start is x, and `sj` is `sojourn`.

`make pictures` writes this page by running the calls, and `make docs` fails if it is out of date.
"""


class Entry(NamedTuple):
    """A title, the text of a model, and the text of a call on `model`."""

    title: str
    model: str
    call: str


FREE = 'sj.SDE(0, "sqrt(2*D)")'
NEUTRAL = 'sj.SDE(0, "sqrt(x(1 - x)/(2*N))")'
FIELDS = {
    "Probability": [
        Entry(
            "Brownian motion leaves an interval",
            'sj.SDE(0, "sigma")',
            'sj.Exit(model, "a", "b").mean_time()',
        ),
        Entry(
            "The gambler's ruin, with drift",
            'sj.SDE("v", "sqrt(2*D)")',
            'sj.Exit(model, 0, "L").hit_probability()',
        ),
        Entry(
            "The reflection principle: no passage by time t",
            "sj.SDE(0)",
            'sj.Exit(model, "-inf", "b").survival()',
        ),
        Entry(
            "Brownian motion in n dimensions leaves a ball",
            'sj.models.bessel("n")',
            'sj.simplify(sj.Exit(model, 0, "R").mean_time(), "n > 2")',
        ),
        Entry(
            "The Laplace transform of that time, in three dimensions",
            "sj.models.bessel(3)",
            'sj.Exit(model, 0, "R").laplace_transform("s")',
        ),
        Entry(
            "The area under a Brownian path until it reaches zero",
            "sj.SDE(0)",
            'sj.Exit(model, 0, "inf").cost_transform("x")',
        ),
        Entry(
            "From the last zero to a threshold",
            'sj.SDE(0, "sigma")',
            'sj.Threshold(model, "b").mean_final_passage()',
        ),
    ],
    "Physics and chemistry": [
        Entry(
            "Kramers' rate of escape from a quartic well",
            'sj.SDE("a*x - x^3", "sqrt(2*D)")',
            'sj.simplify(model.kramers_rate("-sqrt(a)", 0), "a > 0")',
        ),
        Entry(
            "The duration of a transition path over a flat barrier",
            FREE,
            'sj.limit(sj.Exit(model, 0, "L").conditional_mean_time(), "x", 0)',
        ),
        Entry(
            "Search with resetting, from the point of resetting",
            FREE,
            'sj.limit(sj.Exit(model, 0, "inf", resetting=("r", "a")).mean_time(), "x", "a")',
        ),
        Entry(
            "Reaction at a partly absorbing wall",
            FREE,
            'sj.Exit(model, sj.Elastic(0, "kappa"), sj.Reflecting("L")).mean_time()',
        ),
        Entry(
            "The rates of decay in a channel with flow",
            'sj.SDE("v", "sqrt(2*D)")',
            'sj.Exit(model, 0, "L").decay_rate("n")',
        ),
        Entry(
            "The phase of a noisy oscillator that is locked",
            'sj.SDE("-A*sin(x)", "sqrt(2*D)")',
            'model.stationary_density("-pi", "pi")',
        ),
    ],
    "Neuroscience and decisions": [
        Entry(
            "Intervals of a perfect integrator: the inverse Gaussian",
            'sj.SDE("mu", "sigma")',
            'sj.Exit(model, "-inf", "b").passage_density()',
        ),
        Entry(
            "Siegert's mean interval of a leaky integrator",
            "sj.models.leaky_integrate_and_fire()",
            'sj.Exit(model, "-inf", "b").mean_time()',
        ),
        Entry(
            "The mean interval of a quadratic neuron at the onset of firing",
            "sj.models.quadratic_integrate_and_fire(0, 1)",
            'sj.limit(sj.Exit(model, "-inf", "inf").mean_time(), "x", "-inf")',
        ),
        Entry(
            "The error rate of the drift-diffusion model",
            'sj.SDE("v")',
            'sj.limit(sj.Exit(model, "-B", "B").hit_probability("lower"), "x", 0)',
        ),
        Entry(
            "Its mean decision time",
            'sj.SDE("v")',
            'sj.limit(sj.Exit(model, "-B", "B").mean_time(), "x", 0)',
        ),
    ],
    "Population genetics and ecology": [
        Entry(
            "Kimura's probability of fixation",
            'sj.SDE("s*x(1 - x)", "sqrt(x(1 - x)/(2*N))")',
            "sj.Exit(model, 0, 1).hit_probability()",
        ),
        Entry(
            "The time until a neutral allele is lost or fixed",
            NEUTRAL,
            "sj.Exit(model, 0, 1).mean_time()",
        ),
        Entry(
            "Kimura and Ohta's time to fixation, given that it happens",
            NEUTRAL,
            "sj.Exit(model, 0, 1).conditional_mean_time()",
        ),
        Entry(
            "Wright's distribution under mutation",
            'sj.models.wright_fisher(0, "u", "v")',
            "model.stationary_density(0, 1)",
        ),
        Entry(
            "Logistic growth in a random environment",
            'sj.SDE("r*x - x^2", "sigma*x")',
            'model.stationary_density(0, "inf")',
        ),
    ],
    "Finance": [
        Entry(
            "The price in Black and Scholes's model",
            "sj.models.geometric_brownian()",
            "model.solution()",
        ),
        Entry(
            "The mean time for that price to reach a target",
            "sj.models.geometric_brownian()",
            'sj.Exit(model, 0, "b").mean_time()',
        ),
        Entry(
            "The long-run law of the Cox-Ingersoll-Ross rate",
            "sj.models.cir()",
            'model.stationary_density(0, "inf")',
        ),
    ],
}


def section(entry: Entry) -> str:
    model = eval(entry.model, {"sj": sj})
    answer = eval(entry.call, {"sj": sj, "model": model})
    formula = answer.latex() if isinstance(answer, sj.Result) else sympy.latex(answer)
    equation = model._repr_latex_().strip("$").removeprefix(r"\displaystyle ")
    equation = equation.removeprefix(r"\begin{aligned} ").removesuffix(r" \end{aligned}")
    return textwrap.dedent(f"""\
        ### {entry.title}

        $${equation.replace("&", "")}$$

        ```py
        model = {entry.model}
        {entry.call}
        ```

        ```math
        {formula}
        ```
        """)


def page() -> str:
    parts = [OPENING]
    for field, entries in FIELDS.items():
        parts += [f"## {field}\n", *map(section, entries)]
    return "\n".join(parts)


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        PAGE.write_text(page(), encoding="utf-8")
    elif PAGE.read_text(encoding="utf-8") != page():
        sys.exit(f"{PAGE.name} is out of date. Run `make pictures`, and read what changed.")
