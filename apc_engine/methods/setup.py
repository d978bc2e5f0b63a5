"""From a request's options to the problem that is solved."""

from apc_engine.estimation.objective import Objective
from apc_engine.estimation.problem import Problem
from apc_engine.estimation.sandwich import Sandwich
from apc_engine.families import FAMILIES
from apc_engine.sample.rows import Sample
from apc_engine.schema.spec import FitSpec


def pose(sample: Sample, spec: FitSpec) -> Problem:
    sandwich = None if spec.covariance_type == "model" else Sandwich("residual", sample.groups.get("cluster"))
    return Problem(sample, Objective(sample.rows, FAMILIES[spec.family]), sandwich)
