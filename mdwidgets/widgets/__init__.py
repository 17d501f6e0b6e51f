"""One package a method, and the parts that they share."""
