"""The fourteen model files in ``problems``, whose first line holds the reference pf.

Those named ``rp`` are from TNO's black-box reliability challenge of 2019.
"""

import re
from pathlib import Path

import jaxrel as jr
from benchmarks.hard_problems import Known

FOLDER = Path(__file__).with_name("problems")


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load(name: str) -> Known:
    path = FOLDER / f"{name}.toml"
    problem = jr.load(path)
    reference = re.findall(r"pf = (\S+)", path.read_text())[0]
    return Known(problem.model, problem.limit_state, float(reference))
