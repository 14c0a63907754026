"""A stream of random numbers for each path, made in the path's own lane.

The generator is Chris Doty-Humphrey's SFC64, as in `numpy.random.SFC64`. Its state holds a
counter, so streams that start from different states cannot overlap within 2^64 draws.
"""

import math

from codegen.kernel.elementary import exp, log_from_parts, log_of_normal, log_parts, rotated
from codegen.kernel.lanes import WORD, Lanes
from codegen.kernel.program import Buffer, Program

KEYS = ("key.a", "key.b", "key.c")
_STATE = ("random.a", "random.b", "random.c")
_WARM_UP = 12


def _split_mix(key: Lanes, index: Lanes) -> Lanes:
    """Output number `index` of SplitMix64, which is one-to-one in the index."""
    z = key + (index + 1) * 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def _fraction(word: Lanes) -> Lanes:
    """The top 52 bits, as a double from 1 up to 2."""
    return ((word >> 12) | (0x3FF << 52)).reinterpret()


def _direction(word: Lanes) -> tuple[Lanes, Lanes]:
    """Sine and cosine of a uniform angle. The lowest bits pick its quadrant."""
    return rotated((_fraction(word) - 1.5) * (math.pi / 2), word)


class Random:
    """Draws that advance the streams of the active lanes only."""

    def __init__(self, program: Program) -> None:
        self._program = program

    def seed(self, path: Lanes) -> None:
        """Start the stream of a path from the run's keys and the path's number."""
        program = self._program
        for name, key in zip(_STATE, KEYS, strict=True):
            program[name] = _split_mix(program.word(key), path)
        program["random.counter"] = path.like(1)
        with program.repeat(_WARM_UP):
            self.word()

    def word(self) -> Lanes:
        """64 random bits."""
        program = self._program
        a, b, c = (program[name] for name in _STATE)
        output = a + b + program["random.counter"]
        program["random.counter"] += 1
        following = b ^ (b >> 11), c + (c << 3), c.rotate(24) + output
        for name, value in zip(_STATE, following, strict=True):
            program[name] = value
        return output

    def uniform(self) -> Lanes:
        """Uniform between 0 and 1, and never either."""
        return _fraction(self.word()) - (1 - 2.0**-53)

    def exponential(self) -> Lanes:
        """Exponential with mean 1."""
        return -log_of_normal(self.uniform())

    def normals(self) -> tuple[Lanes, Lanes]:
        """Two independent standard Gaussians, by Box and Muller's method. They reach 8.57."""
        radius = (self.exponential() * 2.0).sqrt()
        sine, cosine = _direction(self.word())
        return radius * cosine, radius * sine

    def many_normals(self, pairs: int) -> Buffer:
        """Gaussians as `normals` draws them: the first of each pair, then the second of each.

        The work is done in passes, whose turns are short enough for a processor to overlap.
        """
        program = self._program
        first, words = program.buffer(2 * pairs), program.buffer(pairs, WORD)
        second = first.after(pairs)
        with program.repeat(pairs) as turn:
            first[turn], second[turn] = log_parts(self.uniform())
            words[turn] = self.word()
        with program.repeat(pairs) as turn:
            first[turn] = (log_from_parts(first[turn], second[turn]) * -2.0).sqrt()
        with program.repeat(pairs) as turn:
            radius, (sine, cosine) = first[turn], _direction(words[turn])
            first[turn], second[turn] = radius * cosine, radius * sine
        return first

    def many_uniforms(self, count: int) -> Buffer:
        """Uniforms as `uniform` draws them."""
        uniforms = self._program.buffer(count)
        with self._program.repeat(count) as turn:
            uniforms[turn] = self.uniform()
        return uniforms

    def gamma(self, shape: Lanes) -> Lanes:
        """Gamma with unit scale and any shape from 0 up, by Marsaglia and Tsang's method."""
        program = self._program
        small = shape < 1.0  # drawn for shape + 1, then scaled down
        d = small.select(shape + 1.0, shape) - 1 / 3
        program["gamma.wanted"] = d.is_finite() & (d > 0.0)
        program["gamma"] = math.nan
        with program.loop(lambda: program["gamma.wanted"]):
            z, _ = self.normals()
            root = 1.0 + z / (d * 9.0).sqrt()
            v = root * root * root
            bound = z * z * 0.5 + d * (1.0 - v + log_of_normal(v))
            program["gamma"] = d * v
            program["gamma.wanted"] = ~((v > 1e-300) & (-self.exponential() < bound))
        with program.where(small):
            program["gamma"] *= exp(-self.exponential() / shape)
        return program["gamma"]
