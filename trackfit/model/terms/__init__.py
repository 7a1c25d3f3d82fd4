"""The term that one sample adds to the log-likelihood: of histograms, or of whole tracks."""
