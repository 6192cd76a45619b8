"""A command's findings as one document, which is rendered for a terminal or as an HTML page.

``document`` has the parts, and ``terminal`` and ``html`` are the two renderers. ``wording`` and
``entries`` turn numbers and vectors into the cells of a table. Only ``html`` loads a library.
"""
