from numeric.laws.last_zero import last_zero_law
from numeric.laws.law import TimeLaw
from numeric.laws.passage import passage_law

__all__ = ["TimeLaw", "last_zero_law", "passage_law"]
