"""Whether a model describes its data, and which model to choose.

- ``goodness`` tests one fit against toys, by the test statistics of ``statistics``. If the fit
  fails, ``findings`` says what is off, and ``mistakes`` looks for errors in recording the data.
- ``compare`` fits and tests several size laws, and ``comparison`` is its result.
- ``measure`` chooses the scanner, the arrivals and the law, and gives g a systematic error.
"""
