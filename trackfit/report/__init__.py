"""The HTML report of a result: its answer, tables and plots, and how to repeat it."""
