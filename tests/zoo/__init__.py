"""Models that scientists use, drawn from a seed, and a plain solver to hold Sojourn against.

from tests.zoo import PlainSolver, draw

case = draw(7)  # or draw(7, "epidemic")
sj.evaluate(case.exit().mean_time(), case.at), PlainSolver(case).mean_time()
"""

from tests.zoo.case import Case
from tests.zoo.families import FAMILIES, draw
from tests.zoo.plain_solver import PlainSolver

__all__ = ["FAMILIES", "Case", "PlainSolver", "draw"]
