"""How functions and constants are spelt. Letter case does not matter in a function's name."""

import math

# Each is the entry of that name in the table of operations, and has NumPy's name.
FUNCTIONS = {
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "exp", "expm1", "log", "log1p", "log10", "log2", "sqrt"),
    *("abs", "sign", "floor", "ceil", "min", "max", "pow"),
}

CONSTANTS = {
    **dict.fromkeys(["pi", "PI", "Pi", "pI", "π"], math.pi),
    # `E` and `Π` are too likely to be forgotten variables to be read as constants.
    "e": math.e,
    **dict.fromkeys(["inf", "Inf", "infty"], math.inf),
    **dict.fromkeys(["True", "TRUE", "true"], 1.0),
    **dict.fromkeys(["False", "FALSE", "false"], 0.0),
}

# What may stand before a function's name, as in scipy.special.erf.
MODULES = {
    *("scipy", "special", "stats", "linalg", "integrate", "statistics"),
    *("sp", "ss", "st", "la", "cp"),
}

_SPELLINGS = {
    "abs": "fabs absolute",
    "acos": "arccos",
    "acosh": "arccosh",
    "alldifferent": "all_different alldiff all_diff alldistinct all_distinct distinct",
    "array": "asarray float list to_numpy copy",
    "asin": "arcsin",
    "asinh": "arcsinh",
    "atan": "arctan",
    "atan2": "arctan2",
    "atanh": "arctanh",
    "arange": "range",
    "ceil": "ceiling ceiling.math",
    "cummax": "maximum.accumulate",
    "cummin": "minimum.accumulate",
    "cumprod": "cumulative_prod",
    "cumsum": "cumulative_sum add.accumulate",
    "degrees": "rad2deg",
    "div": "divide true_divide",
    "expit": "sigmoid",
    "eye": "identity",
    "factorial": "fact",
    "floor": "floor.math",
    "len": "count rows",
    "lgamma": "gammaln loggamma gammaln.precise",
    "log": "ln",
    "matmul": "mmult",
    "max": "amax",
    "maximum": "fmax",
    "min": "amin",
    "minimum": "fmin",
    "mod": "remainder",
    "mul": "multiply",
    "neg": "negative",
    "norm": "vector_norm",
    "normcdf": "norm.cdf norm_cdf ndtr",
    "normdist": "norm.dist",
    "normlogpdf": "norm.logpdf",
    "normpdf": "norm.pdf norm_pdf",
    "normppf": "norm.ppf ndtri norminv normsinv norm.inv norm.s.inv",
    "normsdist": "norm.s.dist",
    "normsf": "norm.sf",
    "pow": "power float_power",
    "prod": "product",
    "radians": "deg2rad",
    "ravel": "flatten",
    "round": "around rint",
    "stdev": "stdev.s",
    "stdevp": "stdev.p pstdev",
    "sub": "subtract",
    "sum": "fsum",
    "sumsq": "sum_squares",
    "trapezoid": "trapz",
    "trunc": "fix rounddown",
    "variance": "var.s",
    "varp": "var.p pvariance",
    "where": "if",
}
ALIASES = {other: name for name, others in _SPELLINGS.items() for other in others.split()}

# Where a spreadsheet's function differs from NumPy's or Python's of the same name.
IN_A_SHEET = {"round": "round_away", "var": "variance", "int": "floor", "average": "mean_of_all"}

# Well-known functions that the language lacks. They are no misspelling of one that it has.
LACKING = {
    **dict.fromkeys(
        ["median", "percentile", "quantile", "sort", "sorted", "argmax", "argmin", "argsort"],
        "Work it out beforehand, and give it as a parameter.",
    ),
    **dict.fromkeys(
        ["inv", "solve", "det", "pinv", "minverse"],
        "For a linear system, declare its solution z and require A @ z == b.",
    ),
    **dict.fromkeys(["vlookup", "hlookup", "xlookup", "index", "choose"], "Write cost[k]."),
    **dict.fromkeys(["sumif", "sumifs", "countif"], "Write sum(x[i] for i in rows if …)."),
    **dict.fromkeys(["cot", "coth"], "Divide 1 by tan or tanh."),
    **dict.fromkeys(["sec", "sech", "csc"], "Divide 1 by cos, cosh or sin."),
    **dict.fromkeys(["set", "unique", "permutation"], "Require alldifferent(p) of whole numbers."),
    "iff": "Write if a then b else not b.",
    "sinc": "Write sin(pi*x)/(pi*x).",
    "einsum": "Write it with @, or as sum(… for …).",
}
