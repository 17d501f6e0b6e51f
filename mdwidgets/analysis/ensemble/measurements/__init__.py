"""What was measured: the table, whichever file it came from."""
