"""The real arm: its description, its joints, its controller, and the supervisor that stops it."""
