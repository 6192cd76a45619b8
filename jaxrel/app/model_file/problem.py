"""What a model file asks."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jaxrel.app.model_file.document import Document
from jaxrel.app.options import APPROXIMATIONS
from jaxrel.errors import InputError
from jaxrel.methods.result import Result
from jaxrel.probability.model import Model
from jaxrel.updating.evidence import Evidence

if TYPE_CHECKING:
    import xarray as xr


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
    _document: Document = field(repr=False)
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
            raise InputError(f"{self._document.name}: {error}") from None

    def sweep(
        self,
        *,
        vary: Mapping[str, Any] | None = None,
        hypercube: int | None = None,
        cases: Any = None,
        decimal: str | None = None,
        sheet: str | None = None,
        method: str | None = None,
        cov: float | None = None,
        samples: int | None = None,
        seed: Any = None,
        sampling: str | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> "xr.Dataset":
        """The reliability of many cases, each as if the file were loaded with ``set=``.

        The arguments and the result are those of ``jaxrel.sweep``, with the defaults of `run`.

        Parameters
        ----------
        cases
            May also be the path of a CSV, TSV or xlsx file.
        decimal
            ``"point"`` or ``"comma"``, if that file does not show which it has.
        sheet
            Its sheet, if several would fit.
        """
        from jaxrel.app.model_file.case_table import read_case_table, unit_of
        from jaxrel.app.model_file.subject import FileSubject
        from jaxrel.studies.sweeps import sweep_subject

        subject = FileSubject(self.model, self.limit_state, self.given, self._document)
        if isinstance(cases, str | os.PathLike):
            cases = read_case_table(cases, subject.names(), self.units, decimal, sheet)
        elif decimal is not None or sheet is not None:
            raise InputError("decimal and sheet are for a file of cases. Leave them out.")
        stated = {"method": method, "cov": cov, "samples": samples, "sampling": sampling}
        given = {k: value for k, value in (stated | {"seed": seed}).items() if value is not None}
        results = sweep_subject(
            subject,
            self._defaults_for(given) | given,
            vary=vary,
            hypercube=hypercube,
            cases=cases,
            workers=workers,
            scheduler=scheduler,
            checkpoint=checkpoint,
        )
        for name in subject.names():
            if name in results.coords and (unit := unit_of(name, self.units)):
                results[name].attrs["units"] = unit
        target = {} if self.target_beta is None else {"target_beta": self.target_beta}
        return results.assign_attrs(title=self.title, **target)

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
