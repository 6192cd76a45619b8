"""Whether tangent planes still hold where the components of a system fail together.

Each plane touches its surface at that component's own design point. A system with ``&`` or
``at_least`` fails elsewhere, in a corner, and by there a curved surface has left its plane.
"""

import numpy as np

from jaxrel.methods.design_points.centres import design_points
from jaxrel.methods.design_points.tangent_planes import Planes
from jaxrel.methods.problem import Problem
from jaxrel.methods.result import warn
from jaxrel.methods.systems.decision_diagram import series_members
from jaxrel.methods.systems.rules import system_margin

_TOLERATED = 0.2
"""In standard deviations. Beta is then off by about as much."""
_MOST_COMPONENTS = 32
_ADVICE = "Check the result by sampling."


def check_corner(problem: Problem, planes: Planes) -> int:
    """Warn unless the planes pass near the system's design point. Returns the evaluations."""
    if series_members(problem.rule) is not None:
        return 0
    corners = None
    if not problem.is_external and problem.component_count <= _MOST_COMPONENTS:
        corners = design_points(problem)
    if corners is None or not corners.found[0]:
        warn(
            "The tangent planes were not checked where the components fail together. If the "
            f"surfaces are curved, beta may be far off. {_ADVICE}"
        )
        return 0 if corners is None else int(corners.evaluations)
    # Beyond any of its planes, a component has the other sign than at the origin.
    sign = np.where(planes.beta[:, :1] < 0, -1, 1)
    heights = np.where(planes.found, sign * (planes.beta + planes.normal @ corners.u[0]), np.inf)
    gap = float(system_margin(problem.rule, sign[:, 0] * heights.min(axis=1)))
    if abs(gap) > _TOLERATED:
        warn(
            f"Where the components fail together, the tangent planes miss their surfaces by "
            f"{abs(gap):.2g} standard deviations, so beta is likely too "
            f"{'high' if gap > 0 else 'low'}. {_ADVICE}"
        )
    return int(corners.evaluations)
