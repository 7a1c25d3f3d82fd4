"""Densities from photographs."""
