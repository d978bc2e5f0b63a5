"""Settings, read from `APC_*` environment variables. `docs/operations.md` describes each."""

from dataclasses import fields
from pathlib import Path

from pydantic import PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from apc_engine import Limits


class Settings(BaseSettings):
    """One deployment's settings."""

    model_config = SettingsConfigDict(env_prefix="APC_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Path("apc-data")
    database_url: str | None = None
    workers: PositiveInt = 2
    lease_seconds: PositiveFloat = 15
    max_attempts: PositiveInt = 4

    max_axis_steps: PositiveInt = Limits.max_axis_steps
    max_cells: PositiveInt = Limits.max_cells
    max_parameters: PositiveInt = Limits.max_parameters
    max_category_levels: PositiveInt = Limits.max_category_levels
    max_simulation_draws: PositiveInt = Limits.max_simulation_draws

    @property
    def engine_limits(self) -> Limits:
        return Limits(**{field.name: getattr(self, field.name) for field in fields(Limits)})
