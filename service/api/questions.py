"""Questions to a finished fit, answered at once from its stored estimate."""

from apc_engine import Fit
from apc_engine.schema.hypotheses import Hypothesis, HypothesisTest
from service.api import routing
from service.api.results import StoredOutput

router = routing.router("fits/{id}", "questions")


@router.post("/tests")
def test_hypothesis(hypothesis: Hypothesis, output: StoredOutput) -> HypothesisTest:
    """A Wald test of linear restrictions on the coefficients, or of an effect's polynomial shape."""
    return Fit(output).test(hypothesis)
