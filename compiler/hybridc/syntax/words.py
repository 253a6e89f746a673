"""The words of the language. Highlighters read them too."""

from hybridc.builtins import BUILTINS, EXPANDED

BUILT_IN = frozenset({"t", "dt", "pi", "elapsed", "self", "true", "false"})
WORD_OPERATORS = frozenset({"and", "or", "not", "is", "in"})
WITH_UNIT = frozenset({"param", "var", "flow", "state", "discrete", "input", "measure"})
DECLARING = WITH_UNIT | {"noise", "signal", "port", "part", "mode", "function", "connector", "model", "problem"}
STARTING = DECLARING | {"import", "defaults", "initially", "initial", "connect", "assert", "let", "emit", "stop"}
"""Words that can only begin a statement."""
RESERVED = (
    BUILT_IN | WORD_OPERATORS | STARTING | {"if", "then", "else", "for", "from", "when", "at", "after", "every", "on"}
)
SOFT = frozenset({"as", "extends", "guess", "rate", "vary", "control", "minimize", "maximize", "require"})
"""Keywords only where no name can stand."""
INFIX = WORD_OPERATORS - {"not"} | {"then", "else", "for", "from", "every", "if"}
"""Words that can follow a name."""

MATHEMATICAL = {
    **{name: ", ".join(row.arguments) for name, row in BUILTINS.items()},
    **{name: ", ".join(arguments) for name, arguments in EXPANDED.items()},
}
REDUCTIONS = frozenset({"sum", "prod", "min", "max", "any", "all", "argmin", "argmax"})
DISTRIBUTIONS = {
    "Normal": "mean, sd",
    "Uniform": "lo, hi",
    "Exponential": "mean",
    "LogNormal": "mu, sigma",
    "Weibull": "shape, scale",
    "Gamma": "shape, scale",
    "Beta": "a, b",
    "Poisson": "mean",
    "Bernoulli": "p",
}
STATISTICS = (
    dict.fromkeys(("final", "integral", "average", "maximum", "minimum"), "e")
    | dict.fromkeys(("ever", "always", "first_time"), "c")
    | {"value_at": "e, time"}
)
SUMMARIES = {"mean": "m", "quantile": "m, q", "cvar": "m, q", "worst": "m"}
SIGNATURES = (
    MATHEMATICAL
    | DISTRIBUTIONS
    | STATISTICS
    | SUMMARIES
    | {"der": "e", "d": "e", "interp": "x, xs, ys", "table": "file, column"}
)
"""The arguments of each built-in function that takes a fixed number of them."""
FUNCTIONS = frozenset(SIGNATURES) | REDUCTIONS
