"""Pictures and summaries of a plan."""
