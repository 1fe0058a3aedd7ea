"""The frozen values that all layers share: tasks, captures, requests and plans."""
