"""What runs on generated code: simulators, checks, PDE solvers and estimators."""

from derive import stored  # noqa: F401 (a pickle may be the first to import this package)
