"""The processes that plan, so that the node stays responsive."""
