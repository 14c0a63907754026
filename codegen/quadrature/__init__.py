"""Nested integrals and second-order equations, by spectral methods on one adaptive mesh.

rule        nodes and matrices of a panel
mesh        panels, measured from the nearest breakpoint
panels      the integral across each panel, directly or by Levin's method
levin       the differential equation of that method
tails       what lies beyond the last panel at a singular or infinite end
sweep       panels joined into a running integral
costs       what each panel's error means for the final result
layout      levels and breakpoints
ends        the limits at which the result is read
landmarks   kinks and narrow features that the formula reveals
nest        the refinement loop for an integral and those inside it
limits      arrays of limits and parameters, reduced to nests
bases       two solutions of a second-order equation on each panel
march       those joined into the solution that meets one end
fundamental the refinement loop for that solution
solutions   arrays of points and parameters, reduced to such solutions
"""
