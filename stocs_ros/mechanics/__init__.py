"""What nature does: how an object rests on its support, and how it moves when a tool touches it."""
