"""Poses, surfaces and signed distance fields. Everything is in metres and radians."""
