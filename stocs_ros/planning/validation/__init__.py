"""The final check, which a plan must pass to be called a success."""
