import numpy as np
import pytest


@pytest.fixture
def z_scores():
    """Of the means of a sample's columns, against exact values."""

    def z_scores(values, exact):
        error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
        return np.abs(values.mean(axis=0) - exact) / error

    return z_scores
