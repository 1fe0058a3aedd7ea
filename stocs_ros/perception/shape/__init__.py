"""The object's whole shape, completed from its seen side or registered from a known model."""
