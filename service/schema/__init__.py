"""The service's own resources. Model requests and results are the engine's."""
