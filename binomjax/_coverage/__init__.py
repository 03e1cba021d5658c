"""The exact behaviour of an interval method: coverage, length and their extremes."""
