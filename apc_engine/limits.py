"""Sizes past which the engine refuses at once, before the memory is spent."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Upper bounds on the size of a problem. The defaults lie well above real use."""

    max_axis_steps: int = 2_000
    max_cells: int = 250_000
    max_parameters: int = 5_000
    max_category_levels: int = 500
    max_simulation_draws: int = 200_000_000
