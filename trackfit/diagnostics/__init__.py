"""Goodness of fit and comparison of size laws."""
