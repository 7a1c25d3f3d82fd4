"""The HTML report of a result: its answer, tables and plots, and how to repeat it.

``page`` has `write_report`, and writes the HTML. ``views`` says which function gathers the
``contents`` for each kind of result. Those functions are in ``fits`` (with the plots of
``gallery``), ``track_table``, ``hits`` and ``photograph``. ``provenance`` lists what repeats a
result.
"""
