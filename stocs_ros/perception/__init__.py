"""From depth captures to an object and its environment."""
