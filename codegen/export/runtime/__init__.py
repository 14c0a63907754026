"""What exported code calls, in both languages.

Definitions are two blank lines apart, each after those that it uses. Only the ones that a formula
needs are copied out.
"""

PARTS = ("arithmetic", "functions", "panels", "mesh", "quadrature", "equations")
