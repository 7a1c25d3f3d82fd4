"""The recursion of Dvurečenskij, Kuljukina and Ososkov (1982), corrected, for the tests.

Numbers in brackets are the paper's equations. It takes O(N⁴) operations and loses small
probabilities.
"""

import math

from trackfit.laws import Law


def blob_pmf_1982(g: float, law: Law, h: float, s: float, longest: int) -> list[float]:
    """Return P(blob = n) for n = 1..longest."""
    excess = [float(law.excess((k - 1 + 2 * s) * h)) for k in range(longest + 2)]
    total = [math.exp(-g * (excess[k] - excess[k + 1])) for k in range(longest + 1)]  # S(k), (17)
    # (11). The paper's (13) has exp(-gh) for the first, which leaves out the invisible streamers.
    batch = [total[0], *(total[k] - total[k - 1] for k in range(1, longest + 1))]
    w: dict[tuple[int, int], float] = {}
    joint = [math.nan]  # PP(n)
    for n in range(1, longest + 1):
        w[n, 1] = batch[1] * joint[n - 1]  # (19)
        for k in range(2, n):
            b = joint[n - k]
            for j in range(1, k):  # (20), (21)
                b = total[j] * b + sum(w[n - k + j, i] for i in range(j + 1, n - k + j + 1))
            w[n, k] = batch[k] * b  # (22)
        w[n, n] = batch[n] * math.prod(
            total[:n]
        )  # (22), which (15) and the corrected (16) are cases of
        joint.append(sum(w[n, k] for k in range(1, n + 1)))  # (14)
    return [p / (1 - total[0]) for p in joint[1:]]  # (23), with S(0) for exp(-gh)
