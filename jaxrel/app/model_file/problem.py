"""What a model file asks."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxrel.app.options import APPROXIMATIONS
from jaxrel.errors import InputError
from jaxrel.methods.result import Result
from jaxrel.probability.model import Model
from jaxrel.updating.evidence import Evidence


@dataclass(frozen=True, eq=False)
class Problem:
    """The contents of a model file, as ``jaxrel.load`` returns them.

    Attributes
    ----------
    title
        Free text; empty if the file has none.
    model, limit_state, given
        The arguments of ``jaxrel.reliability``.
    target_beta
        The reliability index to be reached, or None.
    units, descriptions
        Labels by variable, for those that have them.
    """

    title: str
    model: Model
    limit_state: Any
    given: tuple[Evidence, ...]
    target_beta: float | None
    units: Mapping[str, str]
    descriptions: Mapping[str, str]
    _path: str = field(repr=False)
    _defaults: Mapping[str, Any] = field(repr=False)

    def run(self, **options: Any) -> Result:
        """The probability of failure given the evidence, from ``jaxrel.reliability``.

        ``options`` are that function's, and those left out or None come from ``[analysis]``.
        ``cov`` and ``samples`` together say when to stop, so giving either replaces both.
        """
        # Imported late, so that a faulty file is refused without loading every method.
        from jaxrel.updating.reliability import reliability

        given = {name: value for name, value in options.items() if value is not None}
        try:
            return reliability(
                self.model, self.limit_state, given=self.given, **self._defaults_for(given), **given
            )
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None

    def _defaults_for(self, given: Mapping[str, Any]) -> dict[str, Any]:
        displaced = set(given)
        if displaced & {"cov", "samples"}:
            displaced |= {"cov", "samples"}
        if "method" in given and given["method"] != self._defaults.get("method", "auto"):
            # The file's settings were chosen for its own method, and another may refuse them.
            if given["method"] in APPROXIMATIONS:
                return {}
            displaced.add("sampling")
        return {name: value for name, value in self._defaults.items() if name not in displaced}
