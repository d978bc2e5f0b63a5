"""HTTP: thin routers, one per resource."""
