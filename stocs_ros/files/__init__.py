"""Task, plan, geometry and capture files."""
