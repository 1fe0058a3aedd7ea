"""The loops that carry a plan out while they watch the object."""
