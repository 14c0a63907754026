import numpy as np
import pytest

import sojourn as sj
from codegen.functions.accelerator import Accelerator
from codegen.functions.answers import Goal
from codegen.functions.formula import Source
from codegen.functions.inputs import broadcast, read
from codegen.functions.output import Output


def by_engine(args, formula, *values, log=False):
    """Values and error bounds from the engine alone: NaN where it would ask the ladder."""
    names = sj.lambdify(args, formula).args
    output = Output(names, Source.of(formula), Goal(None, log))
    accelerator = Accelerator([output], stride=1)
    accelerator.plan(0)
    given = [read(value, name, exactly=False) for value, name in zip(values, names, strict=True)]
    flat, shape = broadcast(given, names)
    value, error = np.full((2, 1, int(np.prod(shape))), np.nan)
    accelerator.fill(given, flat, value, error)
    return value.reshape(shape), error.reshape(shape)


@pytest.fixture(name="by_engine")
def _by_engine():
    return by_engine
