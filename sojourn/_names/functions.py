from codegen.functions import evaluate, lambdify

__all__ = ["evaluate", "lambdify"]
