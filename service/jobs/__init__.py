"""A job's life: dispatched by id, claimed under a lease, finished once."""
