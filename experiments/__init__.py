"""Published tables, recomputed with jaxrel's public API. Run them with ``scripts/reproduce``.

Each module but ``comparison`` is one table. It has a docstring whose first line names the
source, and a function ``comparisons()`` that yields a ``Comparison`` for each value.
"""
