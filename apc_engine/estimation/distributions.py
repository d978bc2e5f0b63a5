"""Tail probabilities and quantiles, from `scipy.special` because `scipy.stats` costs 100 times more a call."""

import math

from scipy import special

from apc_engine.arrays import Floats
from apc_engine.schema.base import Test


def number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def chi_square(statistic: float, df: int) -> Test:
    statistic = max(statistic, 0.0)
    return Test(statistic=number(statistic), df=df, p_value=number(special.chdtrc(df, statistic)))


def f_test(statistic: float, df: int, df_denominator: int) -> Test:
    statistic = max(statistic, 0.0)
    p_value = number(special.fdtrc(df, df_denominator, statistic))
    return Test(statistic=number(statistic), df=df, df_denominator=df_denominator, p_value=p_value)


def quantile(probability: float, df: float | Floats | None) -> Floats:
    """Of Student's t, or of the normal distribution for `df` None."""
    value: Floats = special.ndtri(probability) if df is None else special.stdtrit(df, probability)
    return value


def two_sided(statistic: Floats, df: float | None) -> Floats:
    p_value: Floats = 2 * (special.ndtr(-abs(statistic)) if df is None else special.stdtr(df, -abs(statistic)))
    return p_value
