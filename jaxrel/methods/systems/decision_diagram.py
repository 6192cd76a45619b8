"""A system's rule as disjoint cases: a reduced binary decision diagram (Bryant, 1986)."""

import functools

import numpy as np

from jaxrel.errors import InputError
from jaxrel.methods.systems.rules import Gate

_MOST_NODES = 20_000
_Rule = Gate | int | bool


def members(rule: Gate) -> list[int]:
    """The components that a rule names, in the order of their first appearance."""
    nested = (members(x) if isinstance(x, Gate) else [x] for x in rule.inputs)
    return list(dict.fromkeys(index for part in nested for index in part))


def series_members(rule: Gate) -> np.ndarray | None:
    """The components of a rule by which any failure is enough. None for any other rule."""
    gates = (x for x in rule.inputs if isinstance(x, Gate))
    is_series = rule.count == 1 and all(series_members(gate) is not None for gate in gates)
    return np.array(members(rule)) if is_series else None


def _given(rule: _Rule, component: int, failed: bool) -> _Rule:
    """What is left of a rule once the state of one component is known."""
    if not isinstance(rule, Gate):
        return failed if rule == component else rule
    inputs = [_given(x, component, failed) for x in rule.inputs]
    count = rule.count - sum(x is True for x in inputs)
    undecided = tuple(x for x in inputs if not isinstance(x, bool))
    if count <= 0 or count > len(undecided):
        return count <= 0
    return Gate(count, undecided)


@functools.lru_cache(maxsize=64)
def decision_diagram(rule: Gate) -> np.ndarray:
    """Rows of (component, node if it fails, node if it holds), with the whole rule last.

    Node 0 is survival and node 1 is failure. Node ``n + 2`` is row ``n``.
    """
    rows: dict[tuple[int, int, int], int] = {}
    nodes: dict[_Rule, int] = {False: 0, True: 1}
    waiting: list[Gate] = [rule]
    while waiting:
        gate = waiting[-1]
        pivot = members(gate)[0]
        branches = [_given(gate, pivot, failed) for failed in (True, False)]
        if unknown := [x for x in branches if isinstance(x, Gate) and x not in nodes]:
            waiting.append(unknown[0])
            continue
        failed, safe = (nodes[branch] for branch in branches)
        row = (pivot, failed, safe)
        nodes[waiting.pop()] = safe if failed == safe else rows.setdefault(row, len(rows) + 2)
        if len(nodes) > _MOST_NODES:
            raise InputError(
                f"The system's rule splits into more than {_MOST_NODES:,} cases, which is too "
                "many for equivalent planes. Use a sampling method."
            )
    return np.array(list(rows)[: nodes[rule] - 1], np.int32)


Path = tuple[tuple[int, bool], ...]
"""Components, each with whether it fails. The states of all others are open."""


def path_count(rule: Gate) -> int:
    counts = [1, 1]
    for _, failed, safe in decision_diagram(rule).tolist():
        counts.append(counts[failed] + counts[safe])
    return counts[-1]


def disjoint_paths(rule: Gate, fails: bool) -> list[Path]:
    """The ways through the diagram to failure, or to survival. No two can both hold."""
    paths: list[list[Path]] = [[], [()]] if fails else [[()], []]
    for pivot, failed, safe in decision_diagram(rule).tolist():
        branches = ((True, failed), (False, safe))
        paths.append([((pivot, state), *rest) for state, node in branches for rest in paths[node]])
    return paths[-1]
