"""Text and Excel tables, and files of measurements."""
