"""From streamers to the probability of a scan.

    arrivals + sizes  ->  run laws  ->  scanner  ->  run laws as seen  ->  terms of the likelihood

Begin with `model.Model`, which joins the three parts. The unit of length here is the cell.
"""
