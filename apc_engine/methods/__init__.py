"""The estimators: each turns a sample into a result."""
