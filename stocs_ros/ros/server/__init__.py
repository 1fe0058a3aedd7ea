"""The lifecycle node and its action server."""
