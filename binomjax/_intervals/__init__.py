"""Interval methods and the tests that they invert."""
