"""Model files: a reliability problem as TOML. A file is data, and nothing in it is executed."""

from jaxrel.app.model_file.problem import Problem
from jaxrel.app.model_file.reader import load

__all__ = ["Problem", "load"]
