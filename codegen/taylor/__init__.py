"""Nested integrals and second-order equations to many digits, by Taylor series in Arb's balls.

The mesh in doubles goes first, and says where the kinks are and what matters where. Whatever
cannot be done here raises `Unsuited`, and is left to the mesh in decimals.

recurrence   sequences defined by convolutions, in less than quadratic time
series       a truncated series on one panel, with a bound on what it leaves out
singular     sums of such series times powers and logs, next to a singular point
functions    elementary and special functions of a series
equations    the series that solve a second-order equation
panels       the stretches between breakpoints, and the march that cuts them into panels
expansion    the nodes of a graph as series on one panel
ends         the same on the panel that reaches a regular singular end
breakpoints  those of the mesh to every digit, and which of them are singular
survey       the pass in doubles
importance   what an error at each place costs the result
transfer     the matrix that carries a solution across one panel
fundamental  the solution of an equation that meets one end
solutions    such solutions inside an integrand
nest         an integral and the running integrals inside it
evaluators   what the ladder calls
"""
