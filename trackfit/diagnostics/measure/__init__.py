"""`measure`: g with an error that allows for not knowing the scanner, the beam or the size law.

``candidates`` says which models there are, ``trials`` fits one quickly, ``survey`` chooses among
them, ``envelope`` turns those that the data allow into the error, and ``verdict`` explains it.
"""
