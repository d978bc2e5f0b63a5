"""The REST service around `apc_engine`."""
