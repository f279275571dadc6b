"""The routes under /api/v1. docs/reference/http.md describes them."""
