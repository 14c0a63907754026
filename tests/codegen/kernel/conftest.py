import numpy as np
import pytest

from codegen.kernel.lanes import WIDTH
from codegen.kernel.native import Native
from codegen.kernel.program import Program


@pytest.fixture
def traced():
    """Compile `body(program, x)` and return it as a function of an array and further inputs."""

    def compile_body(body):
        program = Program()
        program["i"] = program.lane
        with program.loop(lambda: program["i"] < program.word("n")):
            program.store("y", program["i"], body(program, program.load("x", program["i"])))
            program["i"] += WIDTH
        native = Native(program)

        def run(x, inputs=()):
            x = np.array(x, dtype=float)
            y = np.empty_like(x)
            native({"x": x, "y": y, "n": x.size, **dict(inputs)})
            return y

        run.native = native
        return run

    return compile_body
