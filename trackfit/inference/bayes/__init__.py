"""Posterior sampling. Begin with `sampling.sample`, which returns a `posterior.Posterior`."""
