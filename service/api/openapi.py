"""The OpenAPI document: FastAPI's, with problem documents for errors."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from service.api.errors import PROBLEM
from service.problems import Problem


def document(app: FastAPI) -> dict[str, Any]:
    spec = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        separate_input_output_schemas=False,
    )
    schemas = spec["components"]["schemas"]
    del schemas["HTTPValidationError"], schemas["ValidationError"]
    schemas["Problem"] = Problem.model_json_schema()
    problem = {PROBLEM: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    key = {"type": "http", "scheme": "bearer", "description": "Needed once the service has any keys."}
    spec["components"]["securitySchemes"] = {"key": key}
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            if path.startswith("/v1/"):
                operation["security"] = [{"key": []}, {}]
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {"description": "The request needs mending.", "content": problem}
            operation["responses"]["5XX"] = {"description": "The service cannot answer now.", "content": problem}
    return spec
