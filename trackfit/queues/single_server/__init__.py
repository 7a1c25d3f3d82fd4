"""Queues with one server: M/G/1, and preemptive priorities with orientation times.

`systems` has the two queues and their periods. `kendall` solves the equation of the busy period,
and `tasks` gives the time that an interrupted orientation or service takes.
"""
