from numeric.inference.fit import Fit, fit
from numeric.inference.goodness import Goodness, goodness_of_fit
from numeric.inference.infer import Inference, infer
from numeric.inference.paths import Paths
from sojourn.readers import read_paths

__all__ = ["Fit", "Goodness", "Inference", "Paths", "fit", "goodness_of_fit", "infer", "read_paths"]
