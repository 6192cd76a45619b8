"""The page that ``--report`` writes: a verdict, and a list of sections.

A command adds its own with a function from the problem and its result to `Findings`. Nothing
here loads matplotlib, Jinja or NumPyro until a page is drawn.
"""
