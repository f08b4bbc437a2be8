"""One likelihood's responses and their companions, as a family sees them."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gmrfinla.arrays import Floats, Mask
from gmrfinla.errors import InputError, listing


@dataclass(frozen=True)
class Observed:
    """Every series is on the rows of `frame`, and carries the name that the user knows it by."""

    name: str
    frame: pd.DataFrame
    responses: dict[str, pd.Series]  # by predictor, for those whose formula has a left side; NaN where missing
    arguments: dict[str, pd.Series]  # those of E, Ntrials, weights and site that were given
    covariates: dict[str, list[str]] = field(default_factory=dict)  # by predictor: the columns its right side reads

    @property
    def response(self) -> pd.Series:
        return next(iter(self.responses.values()))

    @property
    def y(self) -> Floats:
        return self.response.to_numpy(float)

    @property
    def seen(self) -> Mask:
        return ~np.isnan(self.y)

    def argument(self, name: str) -> Floats:
        """E, Ntrials or weights: one where it was not given."""
        return self.arguments[name].to_numpy(float) if name in self.arguments else np.ones(len(self.frame))

    def refuse(self, bad: Mask, problem: str, remedy: str, column: pd.Series | None = None) -> None:
        """Raise if any row is bad. The column is the response unless another is given."""
        column = self.response if column is None else column
        if np.any(bad):
            raise InputError(
                f"Column {column.name!r} of likelihood {self.name!r} {problem}: {listing(column[bad].unique())} in "
                f"rows {listing(self.frame.index[bad])}. {remedy}"
            )

    def require_counts(self, remedy: str = "Correct them.", column: pd.Series | None = None) -> None:
        """Refuse negative and fractional values; missing ones pass."""
        values = self.y if column is None else column.to_numpy(float)
        self.refuse(values < 0, "has negative counts", "Correct them, or make them missing.", column)
        self.refuse(values % 1 > 0, "has counts that are not whole numbers", remedy, column)

    def require_positive(self, family: str) -> None:
        remedy = "If the zeros are real, use gi.delta or family='tweedie'."
        self.refuse(self.y <= 0, f"must be positive for family {family!r}", remedy)

    def require_exposure(self) -> None:
        if "E" in self.arguments:
            bad = (self.argument("E") == 0) & (self.y > 0)
            self.refuse(bad, "is zero beside a positive count", "Correct the exposure.", self.arguments["E"])
