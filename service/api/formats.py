"""The formats besides JSON: choosing one, and writing tables in them."""

from typing import Annotated, Any, Literal

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from fastapi import Depends, Query, Request, Response

MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "svg": "image/svg+xml",
    "png": "image/png",
}


def accepted(request: Request, offered: tuple[str, ...]) -> str:
    """The first format that the Accept header names; JSON if it names none."""
    named = [part.split(";")[0].strip() for part in request.headers.get("accept", "").split(",")]
    return next((name for wanted in named for name in offered if MEDIA_TYPES[name] == wanted), "json")


def also_as(*formats: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI entry for a route's other formats."""
    binary = {"schema": {"type": "string", "format": "binary"}}
    return {200: {"content": {MEDIA_TYPES[name]: binary for name in formats}}}


async def _table_format(
    request: Request,
    format: Annotated[Literal["json", "csv", "parquet"] | None, Query(description="Overrides `Accept`.")] = None,
) -> str:
    return format or accepted(request, ("json", "csv", "parquet"))


TableFormat = Annotated[str, Depends(_table_format)]
TABLE = also_as("csv", "parquet")


async def _plot_format(
    request: Request,
    format: Annotated[Literal["json", "svg", "png"] | None, Query(description="Overrides `Accept`.")] = None,
) -> str:
    return format or accepted(request, ("json", "svg", "png"))


PlotFormat = Annotated[str, Depends(_plot_format)]
PICTURE = also_as("svg", "png")
# Pages and pictures hold users' text, so a browser is told to run and load nothing from them.
INERT_PAGE = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}


def inert(text: str | None) -> str | None:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text and text.lstrip(" ")[:1] in tuple("=+-@\t\r") else text


def table_response(table: pa.Table, format: str, name: str) -> Response:
    sink = pa.BufferOutputStream()
    if format == "parquet":
        pq.write_table(table, sink)
    else:
        columns = [
            pa.array(map(inert, column.to_pylist()), pa.string()) if pa.types.is_string(column.type) else column
            for column in table.columns
        ]
        pyarrow.csv.write_csv(pa.table(columns, names=list(map(inert, table.column_names))), sink)
    headers = {"Content-Disposition": f'attachment; filename="{name}.{format}"'}
    return Response(sink.getvalue().to_pybytes(), headers=headers, media_type=MEDIA_TYPES[format])
