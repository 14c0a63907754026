from numeric.inference.fit import Fit, fit
from numeric.inference.infer import Inference, infer
from numeric.inference.paths import Paths
from sojourn.readers import read_paths

__all__ = ["Fit", "Inference", "Paths", "fit", "infer", "read_paths"]
