"""What runs on generated code: simulators, checks, PDE solvers and estimators."""
