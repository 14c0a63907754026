"""From recorded paths to a model: trials, measured statistics, drift curves and fits."""
