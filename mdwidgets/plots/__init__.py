"""Each figure described once, for bqplot and for matplotlib to draw."""
