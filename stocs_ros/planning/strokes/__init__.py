"""Planning with the user's tool: a coarse model proposes each stroke, STOCS solves it, the prediction judges it."""
