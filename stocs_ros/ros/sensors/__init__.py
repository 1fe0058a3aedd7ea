"""Cameras and TF."""
