"""Contact-rich manipulation planning with STOCS."""
