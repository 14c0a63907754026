"""Generated models against a plain solver, also in other units, mirrored and respelt."""

import random

import pytest

from tests.zoo import FAMILIES, draw
from tests.zoo.case import SPELLINGS
from tests.zoo.questions import questions

TOLERANCE = 1e-8  # that of the plain solver
QUICK_SEEDS = (1, 5, 8, 12, 166)
SOAK_SEEDS = range(20 * len(FAMILIES))


def disguise(seed):
    """Nothing for every third seed; else other units and orientation, or another spelling."""
    source = random.Random(seed)
    lengths, times = ("-1", "1e-6", "-250", "1e4"), ("1", "1e-3", "3600")
    scaled = {"length": source.choice(lengths), "time": source.choice(times)}
    scaled["shift"] = source.choice(("0", scaled["length"]))
    return ({}, scaled, {"spelling": source.choice(sorted(SPELLINGS))})[
        (seed + seed // len(FAMILIES)) % 3
    ]


@pytest.mark.parametrize(
    "seed",
    [s if s in QUICK_SEEDS else pytest.param(s, marks=pytest.mark.soak) for s in SOAK_SEEDS],
)
def test_every_quantity_agrees_with_the_plain_solver(seed):
    for question in questions(draw(seed), **disguise(seed)):
        result = question.result()
        assert repr(result)
        expected = pytest.approx(question.right, rel=TOLERANCE, abs=0)
        assert question.answer(result) == expected, str(question)
