"""The path from an origin until it first reaches a threshold: Section 4 and Appendix 3 of
Jansons and Lythe, for any drift, noise and origin."""

from derive.threshold.laws import ExcursionLaw, LocalTimeLaw
from derive.threshold.problem import Threshold

__all__ = ["ExcursionLaw", "LocalTimeLaw", "Threshold"]
