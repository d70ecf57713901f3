"""The HTTP API of one node. Each route is declared once; the server and OpenAPI both read that."""
