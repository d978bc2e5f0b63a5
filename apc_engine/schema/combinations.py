"""Options that do not go together. A combination is either right or refused; no field is ignored in silence."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from apc_engine.schema.spec import FitSpec

_UNWEIGHTED_LEAST_SQUARES = ("gaussian", "log_normal")
_WITH_LIKELIHOOD = (*_UNWEIGHTED_LEAST_SQUARES, "binomial", "poisson")
_CANONICAL_ONLY = ("model", "samples", "stability", "smoothing", "bartlett", "backtest")


def refuse_conflicts(spec: "FitSpec") -> None:
    for conflict, why in (*_method_rules(spec), *_rules(spec)):
        if conflict:
            raise ValueError(why)


def _method_rules(spec: "FitSpec") -> Iterator[tuple[object, str]]:
    for method in ("hierarchical", "interaction"):
        yield getattr(spec, method) and spec.method != method, f'\'{method}\' goes with "method": "{method}"'
    if spec.method == "canonical":
        return
    used = {name: getattr(spec, name) for name in _CANONICAL_ONLY} | {"restrict": spec.restrict.forms}
    for name, value in used.items():
        yield value, f"'{name}' belongs to the canonical method; remove it, or change 'method'"
    yield (
        spec.estimator in ("random", "fixed"),
        f"the {spec.method} method takes a panel only with the pooled estimator",
    )
    if spec.method == "hierarchical" and (spec.hierarchical is None or spec.hierarchical.effects == "random"):
        yield (
            spec.covariance_type != "model" or spec.panel or spec.family not in _WITH_LIKELIHOOD,
            "random period and cohort effects need a likelihood: a family of gaussian, log_normal, binomial or "
            "poisson, and no 'weights', 'panel' or 'covariance'. Fixed effects take them all",
        )


def _rules(spec: "FitSpec") -> Iterator[tuple[object, str]]:
    asked = spec.covariance.type if spec.covariance else None
    fixed, person_effects = spec.estimator == "fixed", spec.estimator in ("random", "fixed")
    two_stage = spec.panel and spec.panel.two_stage
    yield spec.strata and not spec.weights, "'strata' needs 'weights'; use a column of ones for equal weights"
    yield spec.weights and asked == "model", "sampling weights have no model covariance; remove 'covariance'"
    yield spec.weights and person_effects, "weights work with the pooled panel estimator only"
    yield (
        person_effects and spec.family not in _UNWEIGHTED_LEAST_SQUARES,
        "random and fixed effects need the family gaussian or log_normal; for others use the pooled estimator",
    )
    yield (
        fixed != spec.model_name.startswith("F"),
        "the models FAP, FA, FP and Ft go with the fixed-effects estimator, and it takes no others",
    )
    yield two_stage and not fixed, "'two_stage' goes with the fixed-effects estimator"
    yield two_stage and asked not in (None, "model"), "'two_stage' has the model covariance only; remove 'covariance'"
    yield (
        spec.model == "TS"
        and (spec.restrict.forms or spec.samples or spec.stability or spec.smoothing or spec.backtest),
        "the time-saturated model has no accelerations to restrict, share, trim, smooth or forecast; use another",
    )
    dependent = spec.weights or spec.panel
    yield spec.family == "log_rate" and not spec.exposure, "the family log_rate needs 'exposure'"
    yield (
        spec.dispersion == "pearson" and (not spec.family.startswith("quasi") or spec.covariance_type != "model"),
        "'dispersion' applies to quasi_poisson and quasi_binomial with the model covariance",
    )
    yield (
        spec.smoothing and (dependent or spec.covariance_type != "model" or spec.samples or spec.restrict.forms),
        "'smoothing' needs one sample's likelihood; remove 'weights', 'panel', 'covariance', 'samples' and 'restrict'",
    )
    yield (
        spec.bartlett
        and (dependent or spec.covariance_type != "model" or spec.family in ("binomial", "poisson", "log_rate")),
        "'bartlett' needs a freely estimated dispersion: gaussian, log_normal or a quasi family, and no 'weights', "
        "'panel' or 'covariance'",
    )
    yield (
        spec.backtest and (dependent or spec.covariates or spec.interactions or spec.samples),
        "'backtest' forecasts whole cells; remove 'weights', 'panel', 'covariates', 'interactions' and 'samples'",
    )
