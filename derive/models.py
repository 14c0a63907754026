"""Named models, each an ordinary SDE.

A parameter that is not given stays a symbol of the same name.

>>> import sojourn as sj
>>> sj.models.ornstein_uhlenbeck(mu=0)
dx = (-theta*x) dt + (sigma) dW
"""

import warnings

import sympy as sp

from derive.errors import RegimeWarning
from derive.sde import SDE
from derive.text.expressions import ExprLike, as_expr, x

__all__ = [
    "bessel",
    "brownian",
    "cir",
    "double_well",
    "geometric_brownian",
    "leaky_integrate_and_fire",
    "ornstein_uhlenbeck",
    "quadratic_integrate_and_fire",
    "wright_fisher",
]


def brownian(mu: ExprLike = "mu", sigma: ExprLike = "sigma") -> SDE:
    """Brownian motion with drift: dX = μ dt + σ dW.

    Parameters
    ----------
    mu, sigma : number, text or expression
        The drift and the noise.

    Returns
    -------
    SDE
        The model.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.brownian(mu=0, sigma=1)
    dx = dW
    """
    return SDE(mu, sigma)


def ornstein_uhlenbeck(
    theta: ExprLike = "theta", mu: ExprLike = "mu", sigma: ExprLike = "sigma"
) -> SDE:
    """Relaxation to μ at rate θ: dX = θ(μ - X) dt + σ dW.

    Parameters
    ----------
    theta, mu, sigma : number, text or expression
        The rate of relaxation, the mean level and the noise.

    Returns
    -------
    SDE
        The model.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.ornstein_uhlenbeck(theta=2, mu=0).drift
    -2*x
    """
    return SDE(as_expr(theta, "theta") * (as_expr(mu, "mu") - x), sigma)


def geometric_brownian(mu: ExprLike = "mu", sigma: ExprLike = "sigma") -> SDE:
    """Growth at a noisy rate, on x > 0: dX = μX dt + σX dW.

    Parameters
    ----------
    mu, sigma : number, text or expression
        The rate of growth of the mean, and the volatility.

    Returns
    -------
    SDE
        The model.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.geometric_brownian().ito("log(x)")
    (mu - sigma**2/2) dt + (sigma) dW
    """
    return SDE(as_expr(mu, "mu") * x, as_expr(sigma, "sigma") * x)


def cir(theta: ExprLike = "theta", mu: ExprLike = "mu", sigma: ExprLike = "sigma") -> SDE:
    """The Cox-Ingersoll-Ross process, on x ≥ 0: dX = θ(μ - X) dt + σ√X dW.

    Parameters
    ----------
    theta, mu, sigma : number, text or expression
        The rate of relaxation, the mean level and the noise at x = 1.

    Returns
    -------
    SDE
        The model.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.cir(theta=1)
    dx = (mu - x) dt + (sigma*sqrt(x)) dW
    """
    return SDE(ornstein_uhlenbeck(theta, mu).drift, as_expr(sigma, "sigma") * sp.sqrt(x))


def bessel(delta: ExprLike = "delta") -> SDE:
    """The distance from the origin of Brownian motion in δ dimensions: dX = (δ - 1)/(2X) dt + dW.

    At δ = 1 the drift vanishes, and nothing in the equation marks the origin. The model is then
    Brownian motion on the whole line, and a warning says so.

    Parameters
    ----------
    delta : number, text or expression
        The dimension, which need not be whole.

    Returns
    -------
    SDE
        The model.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.bessel(3)
    dx = (1/x) dt + dW
    """
    if as_expr(delta, "delta") == 1:
        warnings.warn(
            "bessel(1) is Brownian motion on the whole line: it does not reflect at 0. Take |x| as "
            "the distance, or give an Exit the end Reflecting(0).",
            RegimeWarning,
            stacklevel=2,
        )
    return SDE((as_expr(delta, "delta") - 1) / (2 * x))


def wright_fisher(s: ExprLike = "s", u: ExprLike = 0, v: ExprLike = 0) -> SDE:
    """The frequency of an allele: dX = (sX(1 - X) + u(1 - X) - vX) dt + √(X(1 - X)) dW.

    For N gene copies, time is in units of N generations.

    Parameters
    ----------
    s : number, text or expression
        N times the selective advantage.
    u, v : number, text or expression
        N times the rates of mutation to and from the allele.

    Returns
    -------
    SDE
        The model.

    References
    ----------
    Karlin and Taylor, A Second Course in Stochastic Processes (Academic Press, 1981), Chapter 15.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.wright_fisher(s=0)
    dx = (sqrt(x*(1 - x))) dW
    """
    variance = x * (1 - x)
    drift = as_expr(s, "s") * variance + as_expr(u, "u") * (1 - x) - as_expr(v, "v") * x
    return SDE(drift, sp.sqrt(variance))


def leaky_integrate_and_fire(
    mu: ExprLike = "mu", sigma: ExprLike = "sigma", tau: ExprLike = 1
) -> SDE:
    """A membrane potential with leak, input μ and time constant τ: τ dX = (μ - X) dt + σ√τ dW.

    The threshold and the reset are the upper end and the start of an `Exit`.

    Parameters
    ----------
    mu, sigma, tau : number, text or expression
        The mean input, its noise and the time constant.

    Returns
    -------
    SDE
        The model.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.leaky_integrate_and_fire(tau=4)
    dx = (mu/4 - x/4) dt + (sigma/2) dW
    """
    return _membrane(as_expr(mu, "mu") - x, sigma, tau)


def quadratic_integrate_and_fire(
    mu: ExprLike = "mu", sigma: ExprLike = "sigma", tau: ExprLike = 1
) -> SDE:
    """The normal form of a neuron near the onset of firing: τ dX = (μ + X²) dt + σ√τ dW.

    Parameters
    ----------
    mu, sigma, tau : number, text or expression
        The mean input, its noise and the time constant.

    Returns
    -------
    SDE
        The model.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.quadratic_integrate_and_fire()
    dx = (mu + x**2) dt + (sigma) dW
    """
    return _membrane(as_expr(mu, "mu") + x**2, sigma, tau)


def _membrane(current: sp.Expr, sigma: ExprLike, tau: ExprLike) -> SDE:
    time_constant = as_expr(tau, "tau")
    return SDE(current / time_constant, as_expr(sigma, "sigma") / sp.sqrt(time_constant))


def double_well(g: ExprLike = "g", sigma: ExprLike = "sigma", tilt: ExprLike = 0) -> SDE:
    """Two wells, at ±√g when there is no tilt: dX = (gX - X³ + tilt) dt + σ dW.

    Parameters
    ----------
    g, sigma, tilt : number, text or expression
        The bifurcation parameter, the noise and a constant force.

    Returns
    -------
    SDE
        The model.

    Examples
    --------
    >>> import sojourn as sj
    >>> sj.models.double_well(g=1)
    dx = (x - x**3) dt + (sigma) dW
    """
    return SDE(as_expr(g, "g") * x - x**3 + as_expr(tilt, "tilt"), sigma)
