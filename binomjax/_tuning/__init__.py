"""Choosing a level or the limits themselves, from their exact behaviour."""
