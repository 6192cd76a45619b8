"""What a model file asks."""

import contextlib
import os
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from jaxrel.app.model_file.document import Document
from jaxrel.app.model_file.overrides import warn_if_displaced, warn_if_idle
from jaxrel.app.model_file.quantities import Quantities
from jaxrel.app.model_file.schema import NO_LIMIT_STATE, validate
from jaxrel.app.options import APPROXIMATIONS
from jaxrel.errors import InputError
from jaxrel.methods.result import Result, warn
from jaxrel.probability.model import Model
from jaxrel.updating.evidence import Evidence
from jaxrel.updating.timeline import TIME, Timeline

if TYPE_CHECKING:
    import xarray as xr

    from jaxrel.app.model_file.file_factors import FactorStudy
    from jaxrel.app.model_file.file_plan import FilePlanner
    from jaxrel.assessment.budget import Budget
    from jaxrel.assessment.decisions import Decision
    from jaxrel.assessment.measurements.ranking import Reassessment, Survey
    from jaxrel.assessment.monitoring import Monitor
    from jaxrel.assessment.solving import Solution

_OF_ANY_SAMPLER = ("cov", "samples", "seed")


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
        Labels by variable or constant, for those that have them.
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
    _monitor: Mapping[str, Any] = field(repr=False)
    _quantities: Quantities = field(repr=False)

    def run(self, **options: Any) -> Result:
        """The probability of failure given the evidence, from ``jaxrel.reliability``.

        ``options`` are that function's, and those left out or None come from ``[analysis]``.
        ``cov`` and ``samples`` together say when to stop, so giving either replaces both.
        """
        # Imported late, so that a faulty file is refused without loading every method.
        from jaxrel.updating.reliability import reliability

        self._require_limit_state()
        given = {name: value for name, value in options.items() if value is not None}
        self._warn_if_idle()
        with self._naming_the_file():
            return reliability(
                self.model, self.limit_state, given=self.given, **self._defaults_for(given), **given
            )

    def solve(
        self,
        name: str,
        *,
        target_beta: float | str | None = None,
        between: tuple[float, float] | None = None,
        **options: Any,
    ) -> "Solution":
        """The value of a constant or a parameter that reaches a target, from ``jaxrel.solve``.

        ``target_beta`` is the file's unless it is given. ``options`` are as for `run`.
        """
        from jaxrel.app.model_file.subject import FileSubject
        from jaxrel.assessment.case import Case, current_value
        from jaxrel.assessment.solving import solve_case

        def case_at(value: float) -> Case:
            changed = self._changed({name: value})
            return Case(changed.model, changed.limit_state, changed.given)

        self._require_limit_state()
        name = unicodedata.normalize("NFC", name).strip()
        target = self._target(target_beta)
        given = {key: value for key, value in options.items() if value is not None}
        constants = validate(self._document).constants
        self._warn_if_idle()
        with self._naming_the_file():
            if name == TIME and self._has_timeline:
                raise InputError("t is the year. 'jaxrel run' gives the first below the target.")
            if name in self._document.tables.get("define", {}):
                raise InputError(f"'{name}' is computed in [define]. Solve for a constant.")
            # A constant that is fixed as the file is read is not in the model.
            is_fixed = name not in self.model.constants and isinstance(constants.get(name), float)
            start = constants[name] if is_fixed else current_value(self.model, name)
            options = self._defaults_for(given) | given
            case = Case(self.model, self.limit_state, self.given)
            in_model = FileSubject(*case, self._document).is_batchable([name])
            restate = None if in_model else case_at
            return solve_case(case, name, start, target, between, options, restate)

    def monitor(self, **options: Any) -> "Monitor":
        """The test that ``[monitor]`` describes. Its ``steps`` also takes the path of a table.

        ``options`` are those of ``Monitor``, and take the place of the file's.
        """
        from jaxrel.app.model_file.file_monitor import FileMonitor

        self._require_one_period("a monitor")
        given = {name: value for name, value in options.items() if value is not None}
        stated = {**self._monitor, **self._defaults_for(given), **given}
        stated["target_beta"] = self._target(stated.get("target_beta"))
        with self._naming_the_file():
            if "load" not in stated:
                raise InputError('[monitor] does not name the load. Add it: load = "proof_load".')
            parts = self.model, self.limit_state, self.given
            return FileMonitor(*parts, problem=self, overrides=given, **stated)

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

        self._require_limit_state()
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
        varied = [name for name in subject.names() if name in results.coords]
        warn_if_displaced(self._document, varied, "the sweep")
        self._warn_if_idle(*varied)
        for name in varied:
            if unit := unit_of(name, self.units):
                results[name].attrs["units"] = unit
        target = {} if self.target_beta is None else {"target_beta": self.target_beta}
        return results.assign_attrs(title=self.title, **target)

    def budget(self, **options: Any) -> "Budget":
        """The uncertainty of ``[measurands]``, from ``jaxrel.assessment.budget.budget``."""
        from jaxrel.app.model_file import file_budget

        return file_budget.budget(self, **options)

    def what_to_measure(self, name: str | None = None, **options: Any) -> "Survey":
        """Which variables matter, and how well to measure them. See ``assessment.measurements``."""
        from jaxrel.app.model_file import file_budget

        return file_budget.what_to_measure(self, name, **options)

    def reassess(
        self, name: str, measurements: Mapping[str, Any], **options: Any
    ) -> "Reassessment":
        """Beta with each of some competing measurements. See ``assessment.measurements``."""
        from jaxrel.app.model_file import file_budget

        return file_budget.reassess(self, name, measurements, **options)

    def factors(self, **options: Any) -> "FactorStudy":
        """Partial factors, the check and the effects that ``[factors]`` and the roles ask for.

        ``options`` are ``target_beta``, ``reference_period``, ``vary``, ``screen``, and `run`'s.
        """
        from jaxrel.app.model_file.file_factors import study

        return study(self, **options)

    def plan(self, **options: Any) -> "FilePlanner":
        """The planner of load tests that ``[plan]`` describes, with ``evaluate`` and ``optimise``.

        ``options`` are ``target_beta``, ``cov`` and ``seed``, and take the place of the file's.
        """
        from jaxrel.app.model_file.file_plan import FilePlanner

        return FilePlanner(self, **options)

    def decide(self, **options: Any) -> "Decision":
        """The analysis that ``[decision]`` describes, from ``assessment.decisions.decide``.

        ``options`` are that function's, and take the place of the file's.
        """
        from jaxrel.app.model_file.file_decision import decision_arguments
        from jaxrel.assessment.decisions import decide

        given = {name: value for name, value in options.items() if value is not None}
        defaults = {k: x for k, x in self._defaults_for(given).items() if k in _OF_ANY_SAMPLER}
        stated = decision_arguments(self._quantities, self.limit_state) | defaults | given
        self._warn_of_unused_defaults("A decision", "method", "sampling")
        if not given.get("monitoring", True):
            stated["stop"] = None
        with self._naming_the_file():
            decision = decide(self.model, self.limit_state, self.given, **stated)
        if self._is_missed_by(decision):
            lowest, target = decision.best.lowest_beta, self.target_beta
            warn(
                f"The cheapest option lets beta fall to {lowest:.2f}, below the {target:g} of "
                "[analysis]. To keep that, give --beta, or target_beta in [decision]."
            )
        return decision

    def _is_missed_by(self, decision: "Decision") -> bool:
        """Whether a decision that was free of any target falls below the file's."""
        is_free, target = decision.target_beta is None, self.target_beta
        return is_free and target is not None and decision.best.lowest_beta < target

    def _names(self) -> list[str]:
        """What a column of a table may set."""
        from jaxrel.app.model_file.subject import FileSubject

        return FileSubject(self.model, self.limit_state, self.given, self._document).names()

    def _changed(self, changes: Mapping[str, Any]) -> "Problem":
        from jaxrel.app.model_file.reader import build

        return build(self._document.copy(), changes)

    def _target(self, given: float | str | None) -> float | str:
        if (target := self.target_beta if given is None else given) is None:
            raise InputError(
                f"{self._document.name}: there is no target. Give --beta, or target_beta in "
                "[analysis]."
            )
        return target

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if str(error).startswith(self._document.name):
                raise
            raise InputError(f"{self._document.name}: {error}") from None

    @property
    def _has_timeline(self) -> bool:
        return isinstance(self.limit_state, Timeline)

    def _has_quick_slopes(self, options: Mapping[str, Any]) -> bool:
        """Those of a timeline by FORM or SORM take far longer to compile than it takes to run."""
        method = options.get("method") or self._defaults.get("method")
        return not (self._has_timeline and method in APPROXIMATIONS)

    def _require_limit_state(self) -> None:
        if self.limit_state is None:
            is_budget = "measurands" in self._document.tables
            other = " For its [measurands], use jaxrel budget." if is_budget else ""
            raise self._document.error((), NO_LIMIT_STATE + other)

    def _require_one_period(self, analysis: str) -> None:
        self._require_limit_state()
        if self._has_timeline:
            raise self._document.error(
                ("timeline",),
                f"{analysis} is for one reference period, and cannot follow the years. Use a copy "
                "of the file without [timeline], in which t is a constant.",
            )

    def _warn_if_idle(self, *varied: str) -> None:
        warn_if_idle(self._document, (self.model, self.limit_state, self.given), varied)

    def _warn_of_unused_defaults(self, analysis: str, *keys: str) -> None:
        if unused := [key for key in keys if self._defaults.get(key, "auto") != "auto"]:
            warn(f"{analysis} has its own sampling, and does not use {unused[0]} in [analysis].")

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
