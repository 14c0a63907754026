"""Formulas in doubles at compiled speed, with the error bounds of the general evaluator.

One engine, compiled once for a machine, runs a plan that is made from any formula's graph. It
gives a value only where its bound meets the tolerance, and leaves every other point to the ladder.

tracing      branches, loops, variables and routines, traced into LLVM
records      the layout of a plan, and of the memory that the engine works in
bounded      numbers that cannot overflow and know their error
functions    exp, log, erfcx and the like, on such numbers
nodes        the rule of a panel, with one node in each lane
mesh         breakpoints and panels
integrals    the integral across a panel, running integrals, and integrals between limits
solutions    the same for second-order equations
interpreter  the instructions
refinement   the loop that adapts a mesh
engine       the entry points, and their compilation
lowering     a graph as instructions
groups       the integrals and equations of a graph, sorted onto meshes
plan         the whole plan, and calls of it
"""
