"""The typed requests and answers. The service reuses them, so that each field is defined once."""
