"""Bytes: one reader a format of coordinates, and the writers."""
