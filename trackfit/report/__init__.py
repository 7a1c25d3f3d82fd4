"""Plots and HTML reports, made from the fields of results."""
