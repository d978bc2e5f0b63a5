"""The service's own resources. Model requests and results are the engine's."""

from datetime import datetime
from functools import cache
from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import Field, create_model, model_validator

from apc_engine import FitSpec
from apc_engine.sample.checks import ColumnSummary
from apc_engine.schema.base import Answer, ColumnName, Notice, Request
from apc_engine.schema.options import Scalar
from apc_engine.schema.result import Coefficient, ModelRow, Result
from apc_engine.schema.simulation import SimulationResult, SimulationSpec
from service.problems import Problem

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Id = Annotated[str, Field(min_length=1, max_length=200)]
Item = TypeVar("Item")


class Page(Answer, Generic[Item]):
    """Part of a list, newest first."""

    items: list[Item]
    """This page's entries."""
    next_cursor: str | None
    """Pass it as `cursor` for the next page. Null on the last."""


@cache
def page_of(item: type[Answer]) -> Any:
    """A named page model, such as `FitPage`."""
    base: Any = Page.__class_getitem__(item)
    return create_model(f"{item.__name__}Page", __base__=base, __doc__=Page.__doc__)


class UploadOptions(Request):
    """How to read a file. They are needed only where it is ambiguous."""

    layout: Literal["long", "wide"] | None = None
    """`wide` has times as headers, and needs `columns` and `values`. `long` turns off the NCI layouts."""
    rows: ColumnName | None = None
    """Wide: a new name for the first column. Long and cumulative: the column of origins."""
    columns: ColumnName | None = None
    """Wide: the name for the axis in the header. Long and cumulative: the column that amounts accumulate along."""
    values: ColumnName | None = None
    """The name of the values."""
    cumulative: bool = False
    """Whether the values accumulate along `columns`. They are stored as increments."""
    sheet: ColumnName | None = None
    """A workbook's sheet. Defaults to the first that has data."""
    encoding: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,30}$")] | None = None
    """A text file's encoding, such as `cp1250`."""
    delimiter: Annotated[str, Field(pattern=r"^([\t !#-/:-@\\^|~]|tab|space)$")] | None = None
    """A punctuation mark, `tab`, or `space` for aligned columns."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other then separates thousands."""
    header_row: Annotated[int, Field(ge=1, le=10_000)] | None = None
    """The line that names the columns, counted from 1."""

    @model_validator(mode="after")
    def _names_go_with_reshaping(self) -> Self:
        if self.layout == "wide" and not (self.columns and self.values):
            raise ValueError("layout=wide needs 'columns' (a name for the header's axis) and 'values'")
        if (
            self.layout != "wide"
            and [bool(name) for name in (self.rows, self.columns, self.values)] != [self.cumulative] * 3
        ):
            raise ValueError(
                "give layout=wide; or, for a long table, all of 'cumulative', 'rows', 'columns' and 'values'"
            )
        return self


class JoinRequest(Request):
    """Two datasets to join, such as deaths and exposures."""

    left_id: Id
    """The dataset whose rows are kept."""
    right_id: Id
    """The dataset that has one row for each of them."""
    on: Annotated[list[ColumnName], Field(min_length=1, max_length=10)]
    """The columns to match. Times match by meaning, so `15-19` matches `15 to 19`."""
    right_on: Annotated[list[ColumnName], Field(min_length=1, max_length=10)] | None = None
    """Their names in the right dataset, if those differ."""
    suffixes: Annotated[list[Annotated[str, Field(max_length=50)]], Field(min_length=2, max_length=2)] = [
        "_left",
        "_right",
    ]
    """Added to the names of other columns that both have."""
    unmatched: Literal["refuse", "drop"] = "refuse"
    """What to do with rows that have no match. Either way they are named."""

    @model_validator(mode="after")
    def _keys_pair_up(self) -> Self:
        if len(self.right_on or self.on) != len(self.on):
            raise ValueError("'right_on' must be as long as 'on'")
        return self


class Detected(Answer):
    """How an upload was read. A field that does not apply to its format is null."""

    format: Literal["parquet", "arrow", "csv", "json", "json_lines", "excel", "stata", "spss", "join"]
    """The file format; `csv` is any text table."""
    compression: Literal["gzip", "zip"] | None = None
    """What it was packed in."""
    encoding: str | None = None
    """The text encoding."""
    delimiter: str | None = None
    """What separates the columns; a space for aligned ones."""
    decimal: str | None = None
    """The decimal mark, if any number has one."""
    sheet: str | None = None
    """The workbook's sheet."""
    header_row: int | None = None
    """The line that names the columns."""
    layout: Literal["long", "wide", "nci"] = "long"
    """The file's layout. The dataset is always long."""
    cumulative: bool = False
    """Whether cumulative values were turned into increments."""
    streamed: bool = False
    """Whether a large text file was clean enough to be converted piece by piece."""
    missing_values: list[str] = []
    """The texts that were read as missing numbers."""
    skipped: list[str] = []
    """Titles, footnotes, other sheets and total columns."""


class Dataset(Answer):
    """A stored table."""

    id: str
    """Its id."""
    created_at: datetime
    """When it was stored."""
    rows: int
    """The number of rows."""
    columns: list[ColumnSummary]
    """Its columns, in order."""
    sha256: str
    """The hash of the stored Parquet file."""
    detected: Detected
    """How the upload was read."""
    warnings: list[Notice]
    """What was skipped or assumed in reading it."""


class StoredFitRequest(FitSpec):
    """A fit request as it is kept: inline data have become a dataset."""

    dataset_id: Id
    """The dataset that is fitted."""


class FitRequest(FitSpec):
    """A model, and the data to fit it to: `dataset_id` or `data`."""

    dataset_id: Id | None = None
    """An uploaded dataset."""
    data: list[dict[str, Any]] | dict[str, list[Any]] | None = None
    """A small table, as records or as columns. It is stored as a dataset that is deleted with the fit."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.dataset_id is None) == (self.data is None):
            raise ValueError("give either 'dataset_id' or 'data'")
        return self


class Job(Answer):
    """Queued work."""

    id: str
    """Its id."""
    status: Status
    """`succeeded`, `failed` and `cancelled` are final."""
    progress: float
    """The share done, from 0 to 1."""
    stage: str | None
    """What a running job is doing."""
    attempts: int
    """How often a worker has started it."""
    created_at: datetime
    """When it was accepted."""
    started_at: datetime | None
    """When its last attempt began."""
    finished_at: datetime | None
    """When it reached a final status."""
    error: Problem | None
    """Why it failed."""
    links: dict[str, str]
    """Paths of this job and, once it has succeeded, of its results."""


class Fit(Job):
    """A queued or finished fit."""

    request: StoredFitRequest
    """What was asked for, with the defaults filled in."""
    batch_id: str | None = None
    """The batch that it is part of."""
    group: dict[str, Scalar] | None = None
    """Its values of the batch's `by` columns."""


class _By(Request):
    by: Annotated[list[ColumnName], Field(min_length=1, max_length=5)]
    """One fit is made for each combination of these columns' values that passes `filter`."""


class BatchRequest(_By, FitRequest):
    """A fit request, to be run for each group."""


class StoredBatchRequest(_By, StoredFitRequest):
    """A batch request as it is kept."""


class FitCounts(Answer):
    """A batch's fits by status."""

    queued: int = 0
    """Not started."""
    running: int = 0
    """Being fitted."""
    succeeded: int = 0
    """With a result."""
    failed: int = 0
    """With an error."""
    cancelled: int = 0
    """Stopped."""


class Batch(Job):
    """One fit for each group. It has succeeded once they have all ended, so see `fits` for how many failed."""

    request: StoredBatchRequest
    """What was asked for, with the defaults filled in."""
    fits: FitCounts
    """Its fits by status."""
    warnings: list[Notice] = []
    """Rows that belong to no group."""


class GroupOutcome(Answer):
    """How one group of a batch ended."""

    fit_id: str
    """Its fit."""
    group: dict[str, Scalar]
    """Its values of the `by` columns."""
    status: Status
    """The fit's status."""
    error: Problem | None
    """Why it failed."""
    warnings: list[Notice]
    """The fit's warnings."""


class GroupCoefficients(GroupOutcome):
    """One group's coefficients."""

    coefficients: list[Coefficient]
    """Empty unless the fit succeeded."""


class GroupTests(GroupOutcome):
    """One group's model table."""

    model_table: list[ModelRow]
    """Empty unless the fit succeeded."""


class Simulation(Job):
    """A queued or finished Monte Carlo study."""

    request: SimulationSpec
    """What was asked for, with the defaults filled in."""


class SimulationOutcome(SimulationResult):
    """What a study found, and where it came from."""

    request: SimulationSpec
    """The study."""
    engine_version: str
    """The release that computed it."""


class Provenance(Answer):
    """What it takes to get the same result again."""

    request: StoredFitRequest
    """The fit request."""
    dataset_sha256: str
    """The hash of the dataset."""
    engine_version: str
    """The release that computed it."""


class FitResult(Result):
    """Everything that a fit found, and where it came from."""

    provenance: Provenance
    """The request, data and release."""


class Health(Answer):
    """A passed health check."""

    status: Literal["ok"]
    """Anything else is a 503 problem."""
