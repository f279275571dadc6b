"""The routes under /api/v1. docs/http.md describes them."""
