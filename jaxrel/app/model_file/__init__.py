"""Model files: a reliability problem as TOML. A file is data, and nothing in it is executed.

A file is read in one direction. `toml_file` parses the text, `schema` checks the keys,
`quantities` and `events` compile the expressions, and `contents` holds the outcome. `loading` takes
these steps. A module of ``analyses/`` answers one command from the contents.
"""

from jaxrel.app.model_file.contents import Contents
from jaxrel.app.model_file.labels import unit_of
from jaxrel.app.model_file.loading import ModelFile, contents_of, load

__all__ = ["Contents", "ModelFile", "contents_of", "load", "unit_of"]
