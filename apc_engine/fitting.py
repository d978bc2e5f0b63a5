"""The way in: `fit`, and the `Fit` that it returns."""

from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import pandas as pd
from pydantic import TypeAdapter

from apc_engine import tables
from apc_engine.analysis import hypotheses
from apc_engine.estimation import threads
from apc_engine.limits import Limits
from apc_engine.methods import canonical
from apc_engine.methods.output import Output, Progress
from apc_engine.plots import fit_plots
from apc_engine.sample.columns import Frame
from apc_engine.sample.prepare import prepare
from apc_engine.schema.hypotheses import Hypothesis, HypothesisTest
from apc_engine.schema.plot import Plot
from apc_engine.schema.result import Result
from apc_engine.schema.spec import FitSpec

T = TypeVar("T")
Given: TypeAlias = T | Mapping[str, Any]

_HYPOTHESIS: TypeAdapter[Hypothesis] = TypeAdapter(Hypothesis)


class Fit:
    """A finished fit. Its methods answer from the estimate, and never read the rows again."""

    def __init__(self, output: Output) -> None:
        self._output = output

    @property
    def result(self) -> Result:
        """Everything that the fit found. Read its `warnings`."""
        return self._output.result

    def coefficients(self) -> pd.DataFrame:
        return pd.DataFrame(tables.coefficient_table(self.result.coefficients).to_pandas()).set_index("name")

    def model_table(self) -> pd.DataFrame:
        return pd.DataFrame(tables.model_table(self.result.model_table).to_pandas()).set_index("model")

    def covariance(self) -> pd.DataFrame:
        names, matrix = tables.covariance_of(self._output)
        return pd.DataFrame(matrix, index=names, columns=names)

    def cells(self) -> pd.DataFrame:
        return pd.DataFrame(tables.cell_table(self._output).to_pandas())

    def plots(self) -> dict[str, Plot]:
        """Plot data with Vega-Lite specs, by name."""
        return {name: draw() for name, draw in fit_plots(self._output).items()}

    def test(self, hypothesis: Given[Hypothesis]) -> HypothesisTest:
        """A Wald test of linear restrictions, or of polynomial shape."""
        asked, output = _HYPOTHESIS.validate_python(hypothesis), self._output
        if asked.type == "polynomial":
            return hypotheses.polynomial(output.of_sample(asked.sample).predictor, asked)
        names = (coefficient.name for coefficient in self.result.coefficients)
        return hypotheses.linear(output.predictor, dict(zip(names, output.maps, strict=True)), asked)


def fit(frame: Frame, spec: Given[FitSpec], *, limits: Limits | None = None, progress: Progress | None = None) -> Fit:
    """Fit a model to a pandas DataFrame or an Arrow table.

    Raises pydantic's `ValidationError` for a malformed spec, and `ApcError` when the data do not suit it.
    """
    return Fit(run(frame, FitSpec.model_validate(spec), limits or Limits(), progress or (lambda share, stage: None)))


def run(frame: Frame, spec: FitSpec, limits: Limits, progress: Progress) -> Output:
    with threads.blas_for():
        progress(0.05, "preparing")
        return canonical.fit(prepare(frame, spec, limits), spec, limits, progress)
