"""The formats of high-energy physics: UHI histograms, ROOT files and HEPData tables."""
