from derive import models
from derive.calculus.differential import Differential
from derive.calculus.girsanov import ChangeOfDrift
from derive.calculus.stochastic_integral import StochasticIntegral
from derive.pitchfork import Pitchfork
from numeric.path_limits import PathSums

__all__ = ["ChangeOfDrift", "Differential", "PathSums", "Pitchfork", "StochasticIntegral", "models"]
