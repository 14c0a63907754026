import numpy as np
import pytest
from scipy import special, stats

import sojourn as sj
from codegen.kernel.random import KEYS, Random, _split_mix

# The first outputs of the reference SplitMix64 from the seed 1234567.
SPLIT_MIX = [6457827717110365317, 3203168211198807973, 9817491932198370423]


def split_mix(key, index):
    z = (key + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB % 2**64
    return z ^ (z >> 31)


def numpy_stream(keys, path):
    generator = np.random.SFC64()
    state = np.array([*(split_mix(int(key), path) for key in keys), 1], dtype=np.uint64)
    generator.state = generator.state | {"state": {"state": state}}
    generator.random_raw(12)
    return generator


def seeded(program, path):
    random = Random(program)
    random.seed(path.to_word())
    return random


def test_split_mix_gives_its_known_answers(traced):
    mix = traced(lambda program, i: _split_mix(program.word("key"), i.to_word()).reinterpret())
    assert mix([0, 1, 2], {"key": 1234567}).view(np.uint64).tolist() == SPLIT_MIX


def test_streams_are_those_of_numpys_sfc64(traced):
    def thousandth(program, path):
        random = seeded(program, path)
        with program.repeat(999):
            random.word()
        return random.word().reinterpret()

    keys, paths = [2**64 - 1, 5, 2**63], [0, 1, 17, 2**40]
    words = traced(thousandth)(paths, zip(KEYS, keys, strict=True)).view(np.uint64)
    assert words.tolist() == [numpy_stream(keys, path).random_raw(1000)[-1] for path in paths]


def test_a_path_is_box_and_mullers_transform_of_its_stream():
    sample = sj.simulate(sj.SDE(0), 0, (0, 32), save_at=range(33), dt=1, paths=40, seed=7)
    keys = np.random.SeedSequence(7).generate_state(3, np.uint64)
    for path in (0, 39):
        first, second = numpy_stream(keys, path).random_raw(32).reshape(16, 2).T
        radius = np.sqrt(-2 * np.log(((first >> 12) + 0.5) * 2.0**-52))
        angle = ((second >> 12) * 2.0**-52 - 0.5 + (second & 3)) * np.pi / 2
        normals = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])
        np.testing.assert_allclose(np.diff(sample.x[path]), normals, atol=1e-13)


@pytest.fixture(scope="module")
def normals():
    """Paths × steps."""
    sample = sj.simulate(sj.SDE(0), 0, (0, 64), save_at=range(65), dt=1, paths=2**18, seed=1)
    return np.diff(sample.x)


def test_gaussian_tails(normals):
    """Counts beyond each level, on each side, are within 4 standard errors."""
    for level in (0.5, 1, 2, 3, 4, 4.5, 5):
        expected = normals.size * special.ndtr(-level)
        for count in (np.sum(normals > level), np.sum(normals < -level)):
            assert abs(count - expected) < 4 * np.sqrt(expected)
    too_wide = normals.size * special.ndtr(-3 / 1.01)
    assert abs(np.sum(normals > 3) - too_wide) > 4 * np.sqrt(too_wide)


@pytest.mark.parametrize(("paths", "steps"), [(1, 0), (2, 0), (16, 0), (1, 1), (0, 1), (0, 4)])
def test_no_correlation_between_paths_or_steps(normals, paths, steps):
    """Of the values and of their squares, within 4 standard errors."""
    z = normals[: 2**16]
    for values in (z, (z**2 - 1) / np.sqrt(2)):
        product = values[paths:, steps:] * values[: len(z) - paths, : 64 - steps]
        assert abs(product.mean()) * np.sqrt(product.size) < 4


def test_neighbouring_seeds_are_uncorrelated():
    a, b = (sj.simulate(sj.SDE(0), 0, (0, 1), dt=1, paths=10**5, seed=s).final for s in (0, 1))
    assert abs(np.mean(a * b)) * np.sqrt(len(a)) < 4


def test_gamma_variables(traced):
    gamma = traced(lambda program, path: seeded(program, path).gamma(program.number("shape")))
    for shape in (0.05, 0.5, 1, 7.5):
        sample = gamma(range(50_000), dict.fromkeys(KEYS, 1) | {"key.b": 2, "shape": shape})
        assert stats.kstest(sample, stats.gamma(shape).cdf).pvalue > 1e-4
        assert stats.kstest(sample, stats.gamma(shape * 1.1).cdf).pvalue < 1e-4
