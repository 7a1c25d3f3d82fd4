"""Where streamers begin. A new model goes beside ``poisson``, and into ``catalogue``."""
