"""Questions to a finished fit, answered at once from its stored estimate."""

from apc_engine import Fit
from apc_engine.schema.effects import Effects, EffectsRequest
from apc_engine.schema.forecast import Forecast, ForecastRequest
from apc_engine.schema.hypotheses import Hypothesis, HypothesisTest
from apc_engine.schema.rates import Rates, RatesRequest
from service.api import routing
from service.api.plots import add_plot_route
from service.api.results import StoredOutput

router = routing.router("fits/{id}", "questions")


@router.post("/tests")
def test_hypothesis(hypothesis: Hypothesis, output: StoredOutput) -> HypothesisTest:
    """A Wald test of linear restrictions on the coefficients, or of an effect's polynomial shape."""
    return Fit(output).test(hypothesis)


@router.post("/effects")
def get_effects(request: EffectsRequest, output: StoredOutput) -> Effects:
    """Separate effects by the intrinsic estimator, an equality or an assumed slope; or bounds on them."""
    return Fit(output).effects(request)


@router.post("/rates")
def get_rates(output: StoredOutput, request: RatesRequest | None = None) -> Rates:
    """Net and local drifts, fitted age curves, rate ratios, deviations and the seven Wald tests."""
    return Fit(output).rates(request)


@router.post("/forecast")
def get_forecast(request: ForecastRequest, output: StoredOutput) -> Forecast:
    """Future cells and their sums by age, period and cohort, with intervals."""
    return Fit(output).forecast(request)


for path, answer in (("/effects", get_effects), ("/rates", get_rates), ("/forecast", get_forecast)):
    add_plot_route(router, path, answer)
