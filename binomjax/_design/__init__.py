"""Choosing a level, an interval or a sample size from their exact behaviour."""
