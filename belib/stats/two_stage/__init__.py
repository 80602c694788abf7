"""Designs with an interim look."""
