"""The limits on a model's size. docs/language.md states them."""

MAX_ARRAY = 100_000
MAX_SCALARS = 1_000_000
"""Parameters, variables, parts and ports, counting each element."""
MAX_PARTS = 100_000
MAX_REPEATS = 2_000_000
"""The product of the lengths of loops, generators and arrays of parts that lie inside one another."""
MAX_STATEMENTS = 1_000_000
MAX_STEPS = 20_000_000
"""Operations evaluated in the whole model."""
MAX_LEVELS = 50
"""Of parts within parts, of `extends`, and of imports."""
MAX_RECURSION = 100
MAX_CALLS = 20_000
"""Calls of functions that follow from one call."""
MAX_DEPENDENCE = 5_000
"""Expressions in evaluation at once, as when each parameter needs one that is declared after it."""
MAX_DEPTH = 250
"""Of one expression, with functions and `let` written out."""
MAX_OPERATIONS = 2_000_000
"""In one expression, with functions and `let` written out."""
MAX_ERRORS = 50
