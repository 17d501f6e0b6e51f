"""A few states that a person can name, joined from the clusters of Ward's tree."""
