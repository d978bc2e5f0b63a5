"""From an uploaded file to a stored Parquet table: one reader per format."""
