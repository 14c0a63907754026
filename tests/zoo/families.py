"""Families of models, with parameters in the ranges and the units of their fields.

Each is a function of `number(low, high)`, which draws a short decimal, and of `choose(options)`.
"""

import math
import random
from dataclasses import replace

import sympy as sp

from tests.zoo.case import Case

FAMILIES = {}
THERMAL_ENERGY = sp.Rational("4.11e-21")  # joules, at room temperature
SYMBOLIC_SHARE = 0.4  # of cases keep one or two parameters as symbols


def draw(seed, family=None):
    """The case of this seed. Successive seeds go round the families, unless one is named."""
    family = family or list(FAMILIES)[seed % len(FAMILIES)]
    source = random.Random(f"{family} {seed}")

    def number(low, high):
        """Log-uniform between positive limits, to three digits."""
        return sp.Rational(f"{low * math.exp(source.random() * math.log(high / low)):.3g}")

    def choose(*options):
        return options[int(source.random() * len(options))]

    case = FAMILIES[family](number, choose)
    count = choose(1, 2) if source.random() < SYMBOLIC_SHARE else 0
    kept = {name: case.values[name] for name in (choose(*case.values) for _ in range(count))}
    others = {name: value for name, value in case.values.items() if name not in kept}
    return replace(replace(case, values=others).with_numbers(), family=family, values=kept)


def family(function):
    FAMILIES[function.__name__] = function
    return function


def posed(drift, noise, ends, start, level, values, **facts):
    names = {name: sp.Symbol(name) for name in values}
    drift, noise = (sp.sympify(part, names, rational=True) for part in (drift, noise))
    points = (sp.sympify(point, rational=True) for point in (*ends, start, level))
    return Case("", drift, noise, *points, values=values, **facts)


@family
def gene_switch(number, choose):
    """Protein count with positive feedback, in the chemical Langevin approximation."""
    K, hill = number(20, 200), choose(2, 2, 3, 4)
    values = {"a": K * number(0.05, 0.2), "b": K * number(1.5, 2.2), "K": K, "g": number(0.8, 1.2)}
    made = f"a + b*x**{hill}/(K**{hill} + x**{hill})"
    noise = f"sqrt({made} + g*x)"
    return posed(f"{made} - g*x", noise, (0, 2 * K), K / 5, K, values, reflecting="lower")


@family
def epidemic(number, choose):
    """The infected share of a population of N, until the infection dies out."""
    values = {"R": number(0.7, 2.5), "N": number(20, 300)}
    model = "R*x*(1 - x) - x", "sqrt((R*x*(1 - x) + x)/N)"
    facts = {"reflecting": "upper", "singular": ("lower",)}
    return posed(*model, (0, 1), number(0.02, 0.6), "0.3", values, **facts)


@family
def allee_effect(number, choose):
    """A population that shrinks below A, with demographic noise."""
    K = number(30, 500)
    values = {"r": number(0.02, 0.2), "A": K * number(0.1, 0.4), "K": K, "s": number(0.8, 2)}
    model = "r*x*(x/A - 1)*(1 - x/K)", "s*sqrt(x)"
    upper, unreached = choose((K, ()), (sp.oo, ("upper",)))
    facts = {"singular": ("lower",), "unreached": unreached}
    return posed(*model, (0, upper), K * number(0.1, 0.8), K / 2, values, **facts)


@family
def harvested_population(number, choose):
    """Logistic or Gompertz growth in a random environment, down to a tenth of capacity."""
    K = number(1e3, 1e6)
    values = {"r": number(0.3, 1), "K": K, "h": number(0.02, 0.2), "s": number(0.25, 0.5)}
    drift = choose("r*x*(1 - x/K) - h*x", "r*x*log(K/x) - h*x")
    return posed(drift, "s*x", (K / 10, sp.oo), K / 2, K / 4, values, unreached=("upper",))


@family
def fixation(number, choose):
    """An allele with selection and dominance, in generations."""
    N = number(50, 5000)
    values = {"s": choose(1, -1) * number(0.5, 15) / N, "h": number(0.1, 0.9), "N": N}
    model = "s*x*(1 - x)*(h + (1 - 2*h)*x)", "sqrt(x*(1 - x)/(2*N))"
    return posed(*model, (0, 1), number(0.01, 0.7), "0.4", values, singular=("lower", "upper"))


@family
def neuron(number, choose):
    """Leaky, exponential or quadratic integrate-and-fire, in mV and ms."""
    values = {"tau": number(5, 30), "mu": number(8, 22), "s": number(2, 6)}
    current, threshold = choose(
        ("-(x + 65)", -50), ("-(x + 65) + 2*exp((x + 52)/2)", -42), ("(x + 70)*(x + 45)/10", -30)
    )
    model = f"({current} + mu)/tau", "s*sqrt(2/tau)"
    return posed(*model, (-sp.oo, threshold), -65, -58, values, unreached=("lower",))


@family
def ratchet(number, choose):
    """A motor under load on a smooth or a sawtooth track, in nm and ms."""
    values = {"F": choose(1, -1) * number(0.05, 0.5), "V": number(0.3, 1.5), "D": number(5, 50)}
    sawtooth = "Piecewise((-1, x < -2), (3, x < 0), (-1, x < 6), (3, True))"
    force, kinks = choose(("sin(pi*x/4) + sin(pi*x/2)/2", ()), (sawtooth, (-2, 0, 6)))
    model = f"D*(F + V*({force}))", "sqrt(2*D)"
    return posed(*model, (-8, 8), number(0.5, 5), -1, values, kinks=tuple(map(sp.Integer, kinks)))


@family
def membrane(number, choose):
    """A solute that crosses a slow layer, in metres and seconds."""
    half = number(1e-9, 5e-9)
    values = {"v": number(1e-6, 1e-4), "D": number(1e-13, 1e-11), "W": number(3e-10, 2e-9)}
    model = "v", f"sqrt(2*Piecewise((D, Abs(x) < {half}), (W, True)))"
    ends = -number(1e-7, 6e-7), number(1e-7, 6e-7)
    facts = {"reflecting": choose("lower", None), "kinks": (-half, half)}
    return posed(*model, ends, -number(1e-8, 9e-8), "5e-8", values, **facts)


@family
def optical_trap(number, choose):
    """A bead in a harmonic or a Gaussian trap, in SI units."""
    stiffness = number(1e-7, 1e-4)
    width = sp.Rational(f"{math.sqrt(THERMAL_ENERGY / stiffness):.2g}")
    values = {"k": stiffness, "g": number(5e-9, 5e-8)}
    drift = choose("-k*x/g", f"-k*x/g*exp(-x**2/(2*({3 * width})**2))")
    ends = -width * number(2, 7), width * number(2, 7)
    return posed(drift, f"sqrt(2*{THERMAL_ENERGY}/g)", ends, width / 10, width, values)


@family
def climate(number, choose):
    """Energy balance with ice-albedo feedback, in kelvin and years, until the ice wins."""
    values = {"Q": number(335, 350), "C": number(5, 15), "s": number(2, 5)}
    drift = "(Q*(0.5 + 0.2*tanh((x - 265)/10)) - 3.46e-8*x**4)/C"
    return posed(drift, "s", (255, 330), 288, 275, values, reflecting="upper")


@family
def ocean_circulation(number, choose):
    """The salinity difference of a two-box ocean, whose flow has either sign."""
    values = {"p": number(0.1, 0.3), "s": number(0.08, 0.3)}
    facts = {"unreached": ("lower",), "kinks": (sp.S.One,)}
    return posed("p - Abs(1 - x)*x", "s", (-sp.oo, "1.2"), "0.25", "0.8", values, **facts)


@family
def cev(number, choose):
    """A price with constant elasticity of variance, between two barriers."""
    power = choose("0.5", "0.75", "0.3", "1.5", "0.62")
    size = sp.Rational(f"{number(0.15, 0.5) * 100 ** (1 - float(power)):.3g}")
    values = {"r": number(0.01, 0.1), "s": size}
    return posed("r*x", f"s*x**{power}", (number(40, 90), number(110, 200)), 100, 105, values)


@family
def interest_rate(number, choose):
    """The square-root process, on either side of Feller's condition."""
    k, mean, feller = number(0.1, 1), number(0.02, 0.06), choose(0.5, 0.7, 1.5, 4)
    values = {"k": k, "m": mean, "s": sp.Rational(f"{math.sqrt(2 * k * mean / feller):.3g}")}
    facts = {"unreached": ("lower",)} if feller > 1 else {"reflecting": "lower"}
    model = "k*(m - x)", "s*sqrt(x)"
    return posed(*model, (0, 3 * mean), mean, 2 * mean, values, singular=("lower",), **facts)


@family
def dry_friction(number, choose):
    """The velocity of a shaken block, with viscous and Coulomb friction."""
    values = {"F": number(0.3, 2), "g": number(0.1, 2), "a": number(0.1, 1), "s": number(0.6, 2)}
    ends = -number(1, 3), number(1, 3)
    drift = choose("a - F*sign(x) - g*x", "a - F*sign(x)", "a - g*Max(x, 0)")
    return posed(drift, "s", ends, "0.2", "-0.5", values, kinks=(sp.S.Zero,))


@family
def ligand(number, choose):
    """The distance between two charged molecules, in nm and ns, until they bind."""
    values = {"D": number(0.1, 2), "q": choose(1, -1) * number(0.3, 3)}
    ends = number(0.3, 0.8), number(5, 30)
    model = "D*(2/x + q/x**2)", "sqrt(2*D)"
    return posed(*model, ends, 2, 1, values, reflecting=choose("upper", None))
