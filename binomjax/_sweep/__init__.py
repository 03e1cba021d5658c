"""Sweeps over methods, levels, n and p: in chunks, over devices and hosts, and into a store."""
