import numpy as np
import pytest


@pytest.fixture
def z_score():
    """How many standard errors a sample's mean lies from a value."""
    return lambda values, exact: abs(np.mean(values) - exact) / np.std(values) * len(values) ** 0.5
