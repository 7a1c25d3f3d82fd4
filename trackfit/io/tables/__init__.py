"""Tables in text files, workbooks and frames, and the histograms or tracks that they hold."""
