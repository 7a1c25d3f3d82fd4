"""Primary ionization from pixel hits: accuracy, separation, coverage and real hits.

    python analyses/studies/gas.py accuracy HEED
    python analyses/studies/gas.py separation HEED
    python analyses/studies/gas.py coverage --experiments 400
    python analyses/studies/gas.py real gridpix_hits.csv

HEED is a folder with argon_kaons.npz, argon_pions.npz and helium_minimum.npz: tracks along x,
simulated with Heed (Garfield++). Each primary has a track, a position in µm and a number of
electrons, and each electron its offsets dx and dy in µm. The real hits are from a GridPix detector
(GitHub Vindaar/TPAresources, Run 240), as a table of track, x and y. The rest is simulated here.
Two things are not public: recording Heed's electrons, and the diffusion of each real track.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser_for, print_header, print_row

from trackfit import Hits, classical, fit, goodness_of_fit, ionization, measure
from trackfit.gas.reconstruction import reconstruct
from trackfit.gas.simulation import ARGON_SIZES, Detector, digitize, simulate

PITCH = "0.0055cm"
MICRONS = 55  # in a pixel
HEED_LENGTH = 100_000  # µm
LONG = HEED_LENGTH // MICRONS
DIFFUSIONS = (2, 4.5, 9)
SAMPLES = ("argon_kaons", "argon_pions", "helium_minimum")
LAST_OF_GROUPS = (1, 3, 8, 24)  # of the fitted cluster sizes
G = 30.0  # of the tracks that are simulated here, per cm
SPARSE_G = 12.0  # as in helium


def heed_hits(path, detector, seed, parts=1, sizes=None, g_cv=0.0):
    """Record Heed's tracks, each cut into ``parts``. Also return the detected primaries per cm.

    ``sizes`` replaces Heed's clusters. For a mixed beam, each track's primaries are moved closer
    together or further apart, and the sensor must be short enough for the densest to cross it.
    """
    data = np.load(path)
    rng = np.random.default_rng(seed)
    track, position, electrons = data["track"].astype(int), data["position"], data["electrons"]
    dx, dy = data["dx"], data["dy"]
    tracks = track.max() + 1
    if sizes is not None:
        electrons = 1 + rng.choice(len(sizes), len(track), p=sizes / sizes.sum())
        dx = dy = np.zeros(electrons.sum())
    detected = rng.random(len(dx)) < detector.efficiency
    primary = np.repeat(np.arange(len(track)), electrons)[detected]
    is_counted = (np.bincount(primary, minlength=len(track)) > 0) & (
        abs(position / HEED_LENGTH - 0.5) < 0.5
    )
    factors = rng.gamma(g_cv**-2, g_cv**2, tracks * parts) if g_cv else np.ones(tracks * parts)
    recorded = []
    for part in range(parts):
        number = track[primary] * parts + part
        along = (position[primary] - HEED_LENGTH * (part + 0.5) / parts) / factors[number]
        along = (along + dx[detected]) / MICRONS
        recorded.append(
            np.array([number, along, dy[detected] / MICRONS])[:, abs(along) < detector.reach]
        )
    number, along, across = np.hstack(recorded)
    ideal = replace(detector, efficiency=1.0)
    hits = digitize(number.astype(int), along, across, ideal, pitch=PITCH, seed=seed)
    return hits, is_counted.sum() / tracks / (HEED_LENGTH / 1e4) * factors.mean()


def conditions(sigma):
    """Return the detector and the options of `heed_hits` for each condition."""
    long = Detector(LONG, diffusion=sigma)
    chip = Detector(diffusion=sigma)
    return {
        "10 cm": (long, {}),
        "1.4 cm": (chip, {"parts": 7}),
        "any angle": (Detector(1280, 1280, sigma, (0, 180)), {}),
        "any angle, 1.4 cm": (replace(chip, angle=(0, 180)), {"parts": 7}),
        "diffusion ±50%": (replace(long, diffusion=(sigma / 2, 1.5 * sigma)), {}),
        "noise, hot pixels": (replace(long, noise=1e-4, hot_pixels=20), {}),
        "radius 1 m, chips": (replace(long, radius=1e6 / MICRONS, chips=(256, 40)), {}),
        "Fischle, 80%": (replace(long, efficiency=0.8), {"sizes": ARGON_SIZES}),
        "cross-talk 20%": (replace(long, crosstalk=0.2), {}),
        "g_cv 0.25": (replace(long, columns=LONG // 2), {"g_cv": 0.25}),
    }


def accuracy(arguments):
    """Print the error of the measured g, and its quoted total error, in per cent."""
    print_header(["Condition", "σ, pixels", *SAMPLES])
    for name in conditions(1):
        for sigma in DIFFUSIONS:
            detector, options = conditions(sigma)[name]
            cells = []
            for sample in SAMPLES:
                path = arguments.heed / f"{sample}.npz"
                hits, truth = heed_hits(path, detector, arguments.seed, **options)
                found = measure(hits)
                cell = f"{100 * (found.g / truth - 1):+.1f} ± {100 * found.total / truth:.1f}"
                cells.append(cell if found.acceptable else f"{cell}: not acceptable")
            print_row([name, sigma, *cells])


def separation_of(kaons, pions):
    return (np.nanmean(pions) - np.nanmean(kaons)) / np.mean([np.nanstd(kaons), np.nanstd(pions)])


def separation(arguments):
    """Print the separation of pions and kaons over 10 cm, and the bias and coverage of a track."""
    print_header(["σ", "Usual", "Tuned", "Weighted count", "Over usual", "Bias, %", "Covered, %"])
    gains = []
    for sigma in DIFFUSIONS:
        detector = Detector(LONG, diffusion=sigma)
        paths = [arguments.heed / f"{sample}.npz" for sample in SAMPLES]
        hits, truths = zip(*(heed_hits(p, detector, arguments.seed) for p in paths), strict=True)
        argon = fit({"kaons": hits[0], "pions": hits[1]})
        found = list(map(ionization, hits, (argon, argon, fit(hits[2]))))
        ours = separation_of(found[0].g, found[1].g)
        usual = separation_of(*(classical(each).truncated_mean for each in hits[:2]))
        tuned = max(
            separation_of(
                *(classical(each, stretch=stretch, keep=keep).truncated_mean for each in hits[:2])
            )
            for stretch in (5, 10, 15, 20)
            for keep in (0.5, 0.6, 0.7)
        )
        gains.append((ours / usual - 1, ours / tuned - 1))
        pairs = list(zip(found, truths, strict=True))
        bias = [f"{100 * (np.nanmean(each.g) / g - 1):+.1f}" for each, g in pairs]
        covered = [
            f"{100 * np.mean((each.lower <= g) & (g <= each.upper)):.0f}" for each, g in pairs
        ]
        figures = [f"{figure:.2f}" for figure in (usual, tuned, ours)]
        print_row([sigma, *figures, f"{gains[-1][0]:+.0%}", ", ".join(bias), ", ".join(covered)])
    over_usual, over_tuned = np.mean(gains, axis=0)
    print(f"\nOn average {over_usual:+.1%} over the usual, and {over_tuned:+.1%} over the tuned.")


def coverage(arguments):
    """Print how often the 68% intervals cover, and how often the goodness of fit rejects."""
    no_large = np.array([0.8, 0.2 * 9 / 13, 0.2 * 4 / 13])
    row = Detector(1000)
    cases = {
        "Fischle, σ = 2": (100, replace(row, diffusion=2), ARGON_SIZES, 0),
        "Fischle, σ = 4.5": (100, row, ARGON_SIZES, 0),
        "Fischle, σ = 9, 1.4 cm": (600, Detector(diffusion=9), ARGON_SIZES, 0),
        "40 tracks": (40, row, ARGON_SIZES, 0),
        "none above 3 electrons": (100, row, no_large, 0),
        "the same, σ = 9": (100, replace(row, diffusion=9), no_large, 0),
        "single electrons": (100, row, np.ones(1), 0),
        "g_cv 0.25, 1.4 cm": (400, Detector(), ARGON_SIZES, 0.25),
        "untold dead strips of 40": (100, replace(row, chips=(256, 40)), ARGON_SIZES, 0),
        "untold dead strips of 4": (100, replace(row, chips=(256, 4)), ARGON_SIZES, 0),
        "sparse, 1.4 cm": (1000, Detector(), ARGON_SIZES, 0),
    }
    titles = [
        "Bias of g",
        "g in its interval",
        "Within 2 errors",
        "Size groups",
        "p < 0.05",
        "p < 0.01",
    ]
    print_header(["Case (all in %)", *titles])
    for k, (name, (tracks, detector, sizes, g_cv)) in enumerate(cases.items()):
        truth = SPARSE_G if name.startswith("sparse") else G
        groups = np.split(sizes / sizes.sum(), LAST_OF_GROUPS)
        rows = []
        for experiment in range(arguments.experiments):
            seed = np.random.default_rng([arguments.seed, k, experiment])
            options = {"detector": detector, "cluster_sizes": sizes, "g_cv": g_cv}
            hits = simulate(truth, tracks, pitch=PITCH, seed=seed, **options)
            if detector.chips:
                hits = Hits(pd.DataFrame(hits.columns()).drop(columns="chip"), PITCH)
            found = fit(hits, arrivals="mixed" if g_cv else "poisson")
            g, p = found.estimates["g"], goodness_of_fit(found).pvalue
            pairs = zip(found.cluster_sizes.itertuples(), groups, strict=True)
            covered = [each.lower <= group.sum() <= each.upper for each, group in pairs]
            miss = abs(g.value - truth)
            rows.append(
                [
                    g.value / truth - 1,
                    g.lower <= truth <= g.upper,
                    miss < 2 * g.error,
                    p < 0.05,
                    p < 0.01,
                    *covered,
                ]
            )
        means = 100 * np.mean(rows, axis=0)
        cells = [f"{mean:.1f}" for mean in means[:5]]
        print_row([name, *cells[:3], ", ".join(f"{mean:.0f}" for mean in means[5:]), *cells[3:]])


def real(arguments):
    """Print the measurement of real hits, and that of their narrower and wider half."""
    hits = Hits(pd.read_csv(arguments.hits, comment="#"), PITCH)
    sample = reconstruct(hits)
    sigma = pd.Series(sample.pieces.sigma).groupby(sample.pieces.track).mean()
    is_narrow = sigma < sigma.median()
    halves = {"narrow": sigma.index[is_narrow], "wide": sigma.index[~is_narrow]}
    results = {"all": measure(hits)} | {k: measure(hits[v.to_numpy()]) for k, v in halves.items()}
    for name, found in results.items():
        print(f"\n{name.capitalize()} tracks:\n{found}")
    narrow, wide = (results[name] for name in halves)
    distance = abs(narrow.g - wide.g) / np.hypot(narrow.total, wide.total)
    print(f"\nThe halves differ by {distance:.1f} total errors of their difference.")


def main():
    parser = parser_for(__doc__)
    commands = parser.add_subparsers(required=True)
    for study in (accuracy, separation, coverage, real):
        command = commands.add_parser(study.__name__, help=study.__doc__.replace("%", "%%"))
        command.set_defaults(study=study)
        command.add_argument("--seed", type=int, default=2024)
        if study in (accuracy, separation):
            command.add_argument("heed", type=Path, help="the folder of Heed's tracks")
        elif study is real:
            command.add_argument("hits", type=Path, help="the table of hits")
        elif study is coverage:
            command.add_argument("--experiments", type=int, default=400)
    arguments = parser.parse_args()
    arguments.study(arguments)


if __name__ == "__main__":
    main()
