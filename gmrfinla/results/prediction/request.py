"""What is to be predicted, checked against the fit and the new data."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gmrfinla.arrays import Floats, Mask
from gmrfinla.errors import InputError, listing, require_known, suggestion
from gmrfinla.families.areal import Areal
from gmrfinla.families.cox import Cox
from gmrfinla.families.nonlinear import Nonlinear
from gmrfinla.families.observed import Observed
from gmrfinla.model.design import Design
from gmrfinla.model.frames import as_frame, select
from gmrfinla.model.layout import predictor_offset
from gmrfinla.model.observations import Observations
from gmrfinla.model.predictor import Evaluated
from gmrfinla.results.prediction.chosen_terms import ChosenTerms
from gmrfinla.results.prediction.widening import Widened
from gmrfinla.results.source import Source

SCALES = ("response", "link", "mean", "observation")
ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Target:
    """One predictor of one likelihood, on a scale. If `combined`, it is the function of a non-linear one."""

    one: Observations
    predictor: str
    scale: str
    exposure: bool
    terms: ChosenTerms | None
    combined: bool = False

    @property
    def is_whole(self) -> bool:
        """Whether it needs the whole model, and so joint draws."""
        return self.combined or self.scale in ("mean", "observation")

    @property
    def predictors(self) -> list[str]:
        """Those that it depends on."""
        return list(self.one.predictors) if self.is_whole else [self.predictor]

    @property
    def family_columns(self) -> list[str]:
        """Those that the family itself reads at a new row. The rest only group the fitted rows."""
        family = self.one.family.base if isinstance(self.one.family, Areal) else self.one.family
        if not self.is_whole or "site" in family.arguments:
            return []
        return list(family.known if isinstance(family, Cox) else family.columns())

    def _arguments(self) -> dict[str, str]:
        wanted = {"offset"} if self.one.family.predictors[0] in self.predictors else set()
        wanted = wanted if self.terms is None or self.terms.offset else set()
        wanted |= {"E", "Ntrials"} if self.exposure or self.scale == "observation" else set()
        return {key: column for key, column in self.one.arguments.items() if key in wanted}

    def prepared(self, frame: pd.DataFrame, is_new: bool) -> pd.DataFrame:
        """The columns that it reads, complete. One that only unchosen terms read is filled from the fitted data."""
        arguments = self._arguments()
        # An argument that was given as an array is looked for under the argument's own name.
        frame = frame.assign(
            **{name: frame[key] for key, name in arguments.items() if name not in frame and key in frame}
        )
        columns = list(dict.fromkeys(c for name in self.predictors for c in self.one.predictors[name].columns))
        plain = [*arguments.values(), *self.family_columns]
        needed = [*(columns if self.terms is None else self.terms.columns), *plain]
        incomplete = {column for name in self.predictors for column in self.one.predictors[name].incomplete(frame)}
        for name in needed:
            if name not in frame:
                raise InputError(
                    f"`newdata` has no column {name.removesuffix('=')!r}, which likelihood {self.one.name!r} needs."
                    f"{suggestion(name, frame.columns)} Add it, or choose `terms` that do without it."
                )
            if is_new and (name in incomplete or (name in plain and frame[name].hasnans)):
                rows = listing(frame.index[frame[name].isna()])
                raise InputError(f"Column {name!r} of `newdata` is missing in rows {rows}. Fill them in or drop them.")
        site = [self.one.arguments["site"]] if self.one.arguments.get("site") in frame else []
        usual = np.full(len(frame), np.argmax(self.one.evaluated[self.predictor].complete))
        filler = {name: self.one.frame[name].array.take(usual) for name in columns if name not in needed}
        return select(frame, list(dict.fromkeys([*needed, *site]))).assign(**filler)

    def observed(self, frame: pd.DataFrame) -> Observed:
        observed, wanted = self.one.observe(frame, with_responses=False), {*self._arguments(), "site"}
        return replace(observed, arguments={key: value for key, value in observed.arguments.items() if key in wanted})

    def evaluated(self, frame: pd.DataFrame, predictor: str) -> Evaluated:
        evaluated = self.one.predictors[predictor].evaluate(frame)
        return evaluated if self.terms is None else self.terms.keep(evaluated)

    def multiplier(self, frame: pd.DataFrame) -> Floats:
        """E or Ntrials, if asked for."""
        observed = self.observed(frame)
        return observed.argument("E") * observed.argument("Ntrials")


@dataclass(frozen=True)
class Rows:
    """A predictor at some rows: A(θ) x + offset."""

    design: Design
    offset: Floats
    complete: Mask


def _function_targets(
    likelihoods: list[Observations], function: Callable[..., Any], frame: pd.DataFrame
) -> dict[str, Any]:
    """For each of the function's parameters that is not a column, the likelihood and any predictor that it names."""
    known: dict[str, tuple[Observations, str | None]] = {}
    for one in likelihoods:
        known[one.name] = one, None
        for predictor in one.predictors if len(one.predictors) > 1 or isinstance(one.family, Nonlinear) else ():
            name = predictor + "_" * (predictor == "lambda") if len(likelihoods) == 1 else f"{one.name}_{predictor}"
            known[name] = one, predictor
    parameters = inspect.signature(function).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return known
    names = [parameter.name for parameter in parameters if parameter.default is parameter.empty]
    require_known("parameter of `function`", names, [*known, *frame.columns])
    if not any(name in known for name in names):
        raise InputError(f"`function` must have a parameter that names one of {listing(known, 20)}.")
    return {name: known[name] for name in names if name in known}


def _targets(
    pairs: dict[str, tuple[Observations, str | None]], scale: str, exposure: bool, terms: str | Sequence[str] | None
) -> dict[str, Target]:
    """Where no predictor is named, it is the first, or the function of a non-linear family's components."""
    targets = {}
    for key, (one, name) in pairs.items():
        require_known(f"predictor of likelihood {one.name!r}", [name] if name else [], one.predictors)
        first, is_nonlinear = one.family.predictors[0], isinstance(one.family, Nonlinear)
        if is_nonlinear and name is None and terms is not None:
            raise InputError(f"`terms` are parts of a component. Choose `predictor` among {listing(one.predictors)}.")
        is_fitted_value = name is None or (name == first and not is_nonlinear)
        targets[key] = Target(one, name or first, scale, exposure and is_fitted_value, None, is_nonlinear and not name)
    chosen = ChosenTerms.each(terms, [target.one.predictors[target.predictor] for target in targets.values()])
    return {key: replace(target, terms=own) for (key, target), own in zip(targets.items(), chosen, strict=True)}


class Request:
    """One quantity for each row of `frame`: a single target, or the user's function of several."""

    def __init__(
        self, source: Source, frame: pd.DataFrame, is_new: bool, targets: dict[str, Target], function: Any = None
    ) -> None:
        self.source, self.frame, self.targets, self.function = source, frame, targets, function
        self.name, self.is_new = next(iter(targets)), is_new
        self.prepared = {name: target.prepared(frame, is_new) for name, target in targets.items()}

    @staticmethod
    def each(
        source: Source,
        newdata: Any,
        likelihood: str | None,
        predictor: str | None,
        scale: str | None,
        terms: str | Sequence[str] | None,
        exposure: bool,
        function: Callable[..., Any] | None,
    ) -> list["Request"]:
        """A request for each likelihood that is meant, or one for the function."""
        known = source.assembly.layout.likelihoods
        require_known("likelihood", [] if likelihood is None else [likelihood], known)
        likelihoods = list(known.values()) if likelihood is None else [known[likelihood]]
        scale = scale or ("response" if terms is None else "link")
        require_known("scale", [scale], SCALES)
        if exposure and scale == "link":
            raise InputError("`exposure` multiplies a mean, so it cannot be used with scale='link'.")
        if scale in ("mean", "observation") and (terms is not None or predictor is not None):
            raise InputError(f"scale={scale!r} needs the whole model, so it takes neither `terms` nor `predictor`.")
        frame = None if newdata is None else as_frame(newdata)
        pairs = {one.name: (one, predictor) for one in likelihoods}
        if function is not None:
            if frame is None and any(isinstance(one.family, Areal) for one in likelihoods):
                raise InputError("With sums over areas, `function` needs the places to predict at, as `newdata`.")
            if frame is None and not all(one.source.index.equals(likelihoods[0].source.index) for one in likelihoods):
                raise InputError("The likelihoods have different rows, so `function` needs `newdata`.")
            pairs = _function_targets(likelihoods, function, likelihoods[0].source if frame is None else frame)
        targets = _targets(pairs, scale, exposure, terms)
        if frame is None and function is None and predictor is None and terms is None:
            return [
                (AreaRequest if isinstance(target.one.family, Areal) else Request)(
                    source, target.one.source, False, {name: target}
                )
                for name, target in targets.items()
            ]
        groups = [targets] if function is not None else [{name: target} for name, target in targets.items()]
        return [
            Request(
                source,
                next(iter(group.values())).one.source if frame is None else frame,
                frame is not None,
                group,
                function,
            )
            for group in groups
        ]

    @property
    def needs_draws(self) -> bool:
        return self.function is not None or self.targets[self.name].is_whole

    def chunks(self, at_least: int = 1) -> Iterator[slice]:
        size = max(ROWS_AT_ONCE, at_least)
        return (slice(start, start + size) for start in range(0, len(self.frame), size))

    @cached_property
    def widened(self) -> Widened:
        layout, wanted = self.source.assembly.layout, dict[str, dict[str, list[pd.Series]]]()
        for name, target in self.targets.items() if self.is_new else ():
            for part, predictor in ((part, predictor) for part in self.chunks() for predictor in target.predictors):
                for use in target.evaluated(self.prepared[name].iloc[part], predictor).uses:
                    term = layout.term_of(use.name)
                    for role in term.roles:
                        column = getattr(use, role)
                        if isinstance(column, pd.Series) and column.dtype.name != "geometry":
                            wanted.setdefault(term.name, {}).setdefault(role, []).append(column.drop_duplicates())
        return Widened.to_cover(self.source.assembly, wanted)

    def rows(self, name: str, predictor: str, part: slice) -> Rows:
        """Built by the same code as the fitted rows."""
        target, frame, layout = self.targets[name], self.prepared[name].iloc[part], self.widened.assembly.layout
        evaluated = target.evaluated(frame, predictor)
        design = Design((len(frame), layout.size), layout.predictor_pieces(target.one.name, predictor, evaluated, 0))
        offset = predictor_offset(evaluated, target.one.offset(predictor, target.observed(frame)))
        return Rows(design, offset, evaluated.complete)


class AreaRequest(Request):
    """The fitted areas of an areal likelihood. Its rows are the areas, and `cells` asks for what is summed."""

    needs_draws = True

    def __init__(self, source: Source, frame: pd.DataFrame, is_new: bool, targets: dict[str, Target]) -> None:
        ((name, target),) = targets.items()
        self.cells = Request(source, frame, is_new, {name: replace(target, scale="response", exposure=False)})
        self.family: Areal = target.one.family  # type: ignore[assignment]
        self.areas = self.family.areas(target.one.observed)
        first = frame.iloc[self.family.grouping(target.one.observed)[0]]
        super().__init__(source, first.set_axis(self.areas.frame.index), is_new, targets)
