"""The instruction set."""

from codegen.compiled import bounded, functions

# Those that compute a register from up to three others.
ARITHMETIC = {
    function.__name__: function
    for function in (
        *(bounded.add, bounded.add_plain, bounded.multiply, bounded.reciprocal, bounded.negate),
        *(bounded.absolute, bounded.plain, bounded.saturated, bounded.trusted),
        *(bounded.less, bounded.both, bounded.contrary, bounded.branch),
        *(functions.exp, functions.exp_in_tails, functions.small_expm1, functions.log),
        *(functions.sqrt, functions.erfcx, functions.sin, functions.cos, functions.tanh),
    )
}
ON_FRAME = (
    *("constant", "argument", "group", "finish"),
    *("spread", "variable", "line", "polynomial", "running", "solution", "switch", "bump"),
)
CODES = {name: code for code, name in enumerate([*ARITHMETIC, *functions.IN_C_LIBRARY, *ON_FRAME])}
