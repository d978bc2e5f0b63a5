"""What is asked of a stored estimate. Nothing here reads the rows."""
