"""One package a method: plain functions that return frozen results."""
