"""The choices that a model file and the command line have in common."""

METHODS = ("auto", "form", "sorm", "mc", "is", "ce", "subset", "line")
APPROXIMATIONS = ("form", "sorm")
"""The methods that draw no samples."""
SAMPLINGS = ("random", "lhs", "sobol")
DECIMAL_MARKS = ("point", "comma")
RISKS = ("first_failure", "annual_sum")
