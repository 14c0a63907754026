from codegen.export import export
from codegen.functions import evaluate, lambdify

__all__ = ["evaluate", "export", "lambdify"]
