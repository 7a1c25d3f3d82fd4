"""The `Fit` and the `Measurement` of pixel hits: their words, their tables and their files."""

import math
import shlex
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import permutations
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from trackfit.base import checks
from trackfit.base.checks import ONE_SIGMA
from trackfit.base.display import Card
from trackfit.base.errors import InputError
from trackfit.base.text import counted, rounded_error
from trackfit.base.types import Ints
from trackfit.base.warnings import (
    Code,
    CodedWarning,
    data_notes,
    not_converged,
    prefixed,
    warnings_from_json,
    warnings_to_json,
)
from trackfit.data.dips import radians_notes, taken_as_flat
from trackfit.data.hits import Hits, Labels
from trackfit.diagnostics.measure.measurement import Measurement
from trackfit.diagnostics.measure.systematics import CHOSEN, Measured
from trackfit.gas import fitting
from trackfit.gas.fitting import GapFit, bootstrap_estimate, fit_gaps
from trackfit.gas.measuring import (
    DEAD_STRIPS,
    MISFIT,
    GapCandidate,
    GapMeasurement,
    Itemized,
    measured_ratio,
)
from trackfit.gas.reconstruction import OK as GOOD_TRACK
from trackfit.gas.reconstruction import STATUSES, Reconstruction, reconstruct
from trackfit.gas.voids import FRACTIONS, GapModel
from trackfit.inference.fitting import Fit
from trackfit.inference.layout import SampleName, kind_of
from trackfit.model.arrivals.mixed import Mixed
from trackfit.model.arrivals.poisson import Poisson
from trackfit.model.scanners import Ideal
from trackfit.results.estimates import (
    ESTIMATE_HEADER,
    FIXED,
    OK,
    UNDETERMINED,
    Estimate,
    estimate_from_json,
    estimate_row,
    estimates_to_json,
    in_words,
)
from trackfit.results.gof import IN_DOUBT, GofResult, gof_from_json
from trackfit.results.tables import convergence

if TYPE_CHECKING:
    import pandas as pd

CROSSTALK = "crosstalk"  # the name of the scanner whose hits may fire their neighbours

_FORMAT = 3
_MOST_NAMED = 12  # hot pixels in a printout; the saved result and the JSON have them all
_MANY_SET_ASIDE = 0.1  # of the events; to lose more may select the tracks by their density
_NOTABLE_PULL = 2.0


class HitFit(Fit):
    """The `Fit` of pixel hits. Whatever needs the full likelihood of scans is refused.

    Attributes
    ----------
    samples
        The hits by name. A lone sample has the name None.
    options
        The arguments of `fit_gaps` and of `GapModel`, as JSON values.
    sizes, found
        For each sample, the estimates of its cluster sizes, and what its reconstruction found.
    """

    samples: Mapping[SampleName, Hits]
    options: Mapping[str, Any]
    sizes: Mapping[SampleName, Mapping[str, Estimate]]
    found: Mapping[SampleName, Mapping[str, Any]]

    _kind = "fit of hits"

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields, rescans=False, start={})

    @classmethod
    def of(cls, core: GapFit, seed: int) -> "HitFit":
        """Return the result of a fit."""
        layout = core.surface.layout
        first, *others = core.samples
        ratios = {
            f"g[{name}]/g[{first}]": fitting.ratio(core, name, first)
            for name in others
            if core.name_of("g", name) != core.name_of("g", first)
        }
        gof = _gof(core, seed)
        found = {name: _found_in(sample) for name, sample in core.samples.items()}
        return cls(
            core=core,
            samples={name: sample.hits for name, sample in core.samples.items()},
            options={
                "arrivals": _arrivals(core.model),
                "scanner": _scanner(core.model),
                "shortest_gap": core.model.shortest_gap,
                "fixed": layout.fixed,
                "constraints": {c.name: (c.value, c.error) for c in core.surface.constraints},
                "shared": layout.shared,
                "separate": layout.separate if others else [],
            },
            converged=bool(core.converged),
            loglik=float(core.surface.loglik(core.x[None])[0]),
            estimates=core.estimates,
            derived=ratios,
            sizes={name: _cluster_sizes(core, name) for name in core.samples},
            found=found,
            gof=gof,
            warnings=(*gof.warnings, *_warnings(core)),
            seed=seed,
        )

    @cached_property
    def core(self) -> GapFit:
        """The fit in pixels. A saved result does not keep it, and so fits again."""
        options = dict(self.options)
        model = gap_model(*map(options.pop, ("arrivals", "scanner", "shortest_gap")))
        samples = {name: reconstruct(hits) for name, hits in self.samples.items()}
        return fit_gaps(samples, model, seed=self.seed, **options)

    @property
    def likelihood(self) -> NoReturn:  # type: ignore[override]
        raise InputError(
            "this needs a fit of scans, which has a full likelihood and streamer sizes. A fit of "
            "pixel hits has a composite likelihood, whose value is no basis for AIC, BIC or a "
            "profile, and it describes only hits; use its interval, ratio and cluster_sizes, and "
            "calibrate hits with it"
        )

    @property
    def law(self) -> str:
        return "free"

    @property
    def scanner(self) -> str:
        return self.options["scanner"]

    @property
    def close(self) -> int:
        return 0

    @property
    def arrivals(self) -> str:
        return self.options["arrivals"]

    @property
    def data(self) -> Any:
        return self.samples.get(None, self.samples)

    @property
    def covariance(self) -> "pd.DataFrame | None":
        """The covariance of the free parameters over the bootstrap, if all are determined."""
        import pandas as pd

        if UNDETERMINED in self.status.values():
            return None
        layout = self.core.surface.layout
        replicas = pd.DataFrame(layout.free_values(self.core.replicas), columns=list(layout.index))
        return self._noted(replicas.cov())

    @property
    def cluster_sizes(self) -> "pd.DataFrame":
        """A row for each group of sizes, and for each sample if they do not share the sizes."""
        import pandas as pd

        tables = {
            name: pd.DataFrame(list(sizes.values()), pd.Index(list(sizes), name="electrons"))
            for name, sizes in self._distinct_sizes().items()
        }
        table = tables[None] if None in tables else pd.concat(tables, names=["sample"])
        return self._marked(table.drop(columns="unit").rename(columns={"value": "probability"}))

    def _distinct_sizes(self) -> Mapping[SampleName, Mapping[str, Estimate]]:
        """Return the cluster sizes of each sample, or under None those that all share."""
        if all(name in self.estimates for name in FRACTIONS):
            return {None: next(iter(self.sizes.values()))}
        return self.sizes

    def density_name(self, sample: SampleName) -> str:
        """Return the name under which a sample's g stands."""
        return "g" if "g" in self.estimates else f"g[{sample}]"

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        checks.sigmas(level)
        known = {**self.estimates, **self.derived}
        if name not in known:
            raise InputError(f"{name!r} is unknown; choose from {', '.join(known)}")
        estimate = known[name]
        if level == ONE_SIGMA or estimate.status in (FIXED, UNDETERMINED):
            return estimate.lower, estimate.upper
        if name in self.derived:
            first, *others = self.samples
            sample = next(each for each in others if name == f"g[{each}]/g[{first}]")
            estimate = self.ratio(sample, first, level)
        else:
            layout = self.core.surface.layout
            p = layout.parameters[name]
            values = np.append(estimate.value, p.values(self.core.replicas[:, layout.index[name]]))
            estimate = bootstrap_estimate(values, p.unit, p.limits[1], level)
        return estimate.lower, estimate.upper

    def ratio(self, sample: Hashable, reference: Hashable, level: float = ONE_SIGMA) -> Estimate:
        checks.sigmas(level)
        return fitting.ratio(self.core, str(sample), str(reference), level)

    def shown_estimates(self) -> dict[str, Estimate]:
        """Return the estimates, with the probabilities of the sizes in place of their fractions."""
        shown = {
            name: estimate
            for name, estimate in self.estimates.items()
            if kind_of(name) not in FRACTIONS
        }
        shown |= self.derived
        for sample, sizes in self._distinct_sizes().items():
            suffix = "" if sample is None else f"[{sample}]"
            shown |= {f"P(n = {group}){suffix}": estimate for group, estimate in sizes.items()}
        return shown

    def facts(self) -> list[tuple[str, str]]:
        """Return labelled lines on each sample, and on what was set aside of it."""
        facts = []
        for name, hits in self.samples.items():
            found = self.found[name]
            low, median, high = found["diffusion"]
            facts += [
                ("Data" if name is None else f"Sample {name}", hits.describe()),
                (
                    "Diffusion" if name is None else f"Diffusion in {name}",
                    f"{median:.1f} pixels (90%: {low:.1f} to {high:.1f})",
                ),
                (
                    "Set aside" if name is None else f"Set aside from {name}",
                    _set_aside_in_words(found),
                ),
            ]
        return facts

    def flags(self) -> str:
        """Return the flags of ``trackfit fit`` that repeat it."""
        options = self.options
        words = []
        for option, default in (("arrivals", Poisson.name), ("scanner", Ideal.name)):
            if options[option] != default:
                words += [f"--{option}", options[option]]
        if options["shortest_gap"] > 1:
            words += ["--gap-range", f"{options['shortest_gap']}:"]
        for name, value in options["fixed"].items():
            words += ["--fix", f"{name}={value!r}"]
        for name, (value, error) in options["constraints"].items():
            words += ["--constrain", f"{name}={value!r}+-{error!r}"]
        for option in ("shared", "separate"):
            for name in options[option]:
                words += [f"--{option}", name]
        return shlex.join([*words, "--seed", str(self.seed)] if self.seed else words)

    def _card(self) -> Card:
        model = gap_model(self.arrivals, self.scanner, self.options["shortest_gap"])
        facts = [
            *self.facts(),
            ("Model", f"{model.describe()}; a cluster has n detected electrons"),
            ("Sizes", "P(n) is taken to fall as 1/n² within a group, and the errors assume that"),
            ("Fit", f"{convergence(self.converged)}; errors from the scatter between tracks"),
            *self.gof.facts(),
        ]
        if UNDETERMINED in self.status.values():
            facts.append(("No covariance", "the hits do not determine g; use the intervals"))
        label = self._warning_label()
        rows = [estimate_row(*entry, label) for entry in self.shown_estimates().items()]
        title = "Primary ionization from the gaps between pixel hits"
        return Card(title, ESTIMATE_HEADER, rows, facts, self.warnings)

    def _format(self) -> int:
        return _FORMAT

    def _json(self) -> dict[str, Any]:
        label = self._warning_label()
        return {
            "arrivals": self.arrivals,
            "scanner": self.scanner,
            "converged": self.converged,
            "loglik": self.loglik,
            "parameters": estimates_to_json(self.estimates, label),
            "derived": estimates_to_json(self.derived, label),
            "samples": [
                {"sample": name, "cluster_sizes": estimates_to_json(self.sizes[name]), **found}
                for name, found in self.found.items()
            ],
            **warnings_to_json(self.warnings),
            "seed": self.seed,
            "gof": self.gof.record(),
        }

    def _inputs(self) -> dict[str, Any]:
        data = [{"sample": name, **_hits_to_json(hits)} for name, hits in self.samples.items()]
        return {"options": self.options, "data": data}

    @classmethod
    def _from_json(cls, record: dict[str, Any]) -> "HitFit":
        def estimates(entries: Mapping[str, Any]) -> dict[str, Estimate]:
            return {name: estimate_from_json(entry) for name, entry in entries.items()}

        found = {entry["sample"]: dict(entry) for entry in record["samples"]}
        for entry in found.values():
            del entry["sample"]
        return cls(
            samples={entry["sample"]: _hits_from_json(entry) for entry in record["data"]},
            options=dict(record["options"]),
            converged=bool(record["converged"]),
            loglik=float(record["loglik"]),
            estimates=estimates(record["parameters"]),
            derived=estimates(record["derived"]),
            sizes={name: estimates(entry.pop("cluster_sizes")) for name, entry in found.items()},
            found=found,
            gof=gof_from_json(record),
            warnings=warnings_from_json(record),
            seed=checks.whole("seed", record["seed"]),
        )


def gap_model(arrivals: Any, scanner: Any, shortest_gap: int) -> GapModel:
    """Return the model that these options of `fit` name."""
    chosen = []
    for role, given, names in (
        ("arrivals", arrivals, (Poisson.name, Mixed.name)),
        ("scanner", scanner, (Ideal.name, CROSSTALK)),
    ):
        name = str(given).strip().lower()
        if name not in names:
            raise InputError(
                f"{role} (--{role}) is {given!r}, which does not describe pixel hits; choose "
                f"{' or '.join(names)}. Their cluster sizes and diffusion are always allowed for"
            )
        chosen.append(name == names[1])
    mixed, crosstalk = chosen
    return GapModel(mixed, crosstalk, shortest_gap)


def _arrivals(model: GapModel) -> str:
    return Mixed.name if model.mixed else Poisson.name


def _scanner(model: GapModel) -> str:
    return CROSSTALK if model.crosstalk else Ideal.name


def _cluster_sizes(core: GapFit, sample: SampleName) -> dict[str, Estimate]:
    """Return the probabilities by the names of their groups. None is known if g is not."""
    is_known = core.estimates[core.name_of("g", sample)].status != UNDETERMINED
    sizes = {}
    for (first, last), estimate in fitting.cluster_sizes(core, sample).items():
        if not is_known:
            estimate = estimate._replace(error=math.inf, lower=0.0, upper=1.0, status=UNDETERMINED)
        sizes[str(first) if first == last else f"{first} to {last}"] = estimate
    return sizes


# What was set aside


def _found_in(sample: Reconstruction) -> dict[str, Any]:
    """Return what the reconstruction of a sample found, as JSON values."""
    return {
        "tracks_used": int(np.count_nonzero(sample.status == GOOD_TRACK)),
        "diffusion": np.quantile(sample.pieces.sigma, [0.05, 0.5, 0.95]).tolist(),
        "set_aside": sample.set_aside(),
        "hot_pixels": [pixel._asdict() for pixel in sample.sensor.hot_pixels],
    }


def hot_pixels_in_words(pixels: list[dict[str, Any]]) -> str:
    """Count the hot pixels, and name the first few."""
    names = [
        f"({p['x']}, {p['y']})" + (f" of chip {p['chip']}" if p["chip"] else "")
        for p in pixels[:_MOST_NAMED]
    ]
    if len(pixels) > _MOST_NAMED:
        names.append("...")
    return counted(len(pixels), "hot pixel") + (f", at {', '.join(names)}" if names else "")


def _set_aside_in_words(found: Mapping[str, Any]) -> str:
    counts = found["set_aside"]
    events = counted(sum(counts[status] for status in STATUSES[1:]), "event")
    if causes := [f"{counts[status]:,} {status}" for status in STATUSES[1:] if counts[status]]:
        events += f" ({', '.join(causes)})"
    stray = counted(counts["stray hits"], "stray hit")
    return f"{hot_pixels_in_words(found['hot_pixels'])}; {stray}; {events}"


def _warnings(core: GapFit) -> Iterator[CodedWarning]:
    if not core.converged:
        yield not_converged("Fix a parameter, or give more tracks.")
    if lost := [name for name, e in core.estimates.items() if e.status == UNDETERMINED]:
        yield CodedWarning(
            Code.UNDETERMINED,
            f"These hits cannot determine {', '.join(lost)}: the diffusion is too wide beside the "
            "distance between primaries. Give more tracks, or those with less diffusion.",
        )
    if math.isnan(core.goodness.pvalue):
        yield CodedWarning(Code.UNTESTABLE, "There are too few gaps to test the model.")
    all_hits = [sample.hits for sample in core.samples.values()]
    for name, sample in core.samples.items():
        own = data_notes([*sample.hits.notes, *radians_notes(sample.hits.dip)])
        own += taken_as_flat(sample.hits, all_hits)
        if (fraction := np.mean(sample.status != GOOD_TRACK)) > _MANY_SET_ASIDE:
            text = (
                f"{fraction:.0%} of the events were set aside. If those are the sparsest tracks, g "
                "is high. Look at some with trackfit.plots.strip."
            )
            own.append(CodedWarning(Code.EVENTS_SET_ASIDE, text))
        yield from own if name is None else prefixed(f"Sample {name}: ", own)


# The goodness of fit


def _gof(core: GapFit, seed: int) -> GofResult:
    test = core.goodness
    if math.isnan(test.pvalue):
        return GofResult()
    tests = {"gaps and halves": test.whole.pvalue}
    if test.strips:
        tests["dead strip"] = min(strip.pvalue for strip in test.strips)
    return GofResult(
        pvalue=test.pvalue,
        seed=seed,
        findings=tuple(_findings(core)) if test.pvalue <= IN_DOUBT else (),
        tests=tests,
        chi2=test.whole.value,
        ndf=max(test.whole.dof, 0),
    )


def _findings(core: GapFit) -> Iterator[str]:
    """Say what is off in each sample, and which option would allow for it."""
    test = core.goodness
    worst = max(np.abs(bins.pulls).max() for bins in test.bins)
    per_sample = zip(core.samples, test.bins, test.beam_pulls, test.dead_strips, strict=True)
    for name, bins, beam_pull, strips in per_sample:
        found = []
        if strips:
            strip = max(strips, key=lambda strip: strip.fraction)
            others = f", one of {len(strips)} dead strips" if len(strips) > 1 else ""
            found.append(strip.describe() + others)
        if beam_pull > _NOTABLE_PULL:
            advice = "" if core.model.mixed else f" (try {Mixed.option()})"
            found.append(f"tracks differ in density by more than the model allows{advice}")
        i = int(np.abs(bins.pulls).argmax())
        if test.whole.pvalue <= IN_DOUBT and abs(bins.pulls[i]) == worst:
            first, last = bins.edges[i], bins.edges[i + 1] - 1
            lengths = counted(first, "column") if first == last else f"{first} to {last} columns"
            text = (
                f"too {'many' if bins.pulls[i] > 0 else 'few'} gaps of {lengths} "
                f"({bins.observed[i]:.0f} seen, {bins.expected[i]:.1f} expected)"
            )
            if i == 0 and not core.model.crosstalk:
                text += f' (try scanner="{CROSSTALK}" (--scanner {CROSSTALK}))'
            found.append(text)
        yield from (text if name is None else f"in {name}, {text}" for text in found)


# Hits in a saved file


def _hits_to_json(hits: Hits) -> dict[str, Any]:
    """Describe hits. A column is one text, or the file would have a line for each number."""
    columns = {"sizes": np.diff(hits.offsets), "x": hits.x, "y": hits.y}
    if len(hits.chips) > 1:
        columns["chip"] = hits.chip
    return {
        **{name: " ".join(map(str, column.tolist())) for name, column in columns.items()},
        "names": hits.names,
        "chips": hits.chips,
        "pitch": hits.h,
        "unit": hits.unit,
        "dip": hits.dip,
        "notes": hits.notes,
        "seed": hits.seed,
    }


def _hits_from_json(entry: Mapping[str, Any]) -> Hits:
    def column(name: str) -> Ints:
        return np.array(entry[name].split(), np.int64)

    names = list(map(str, entry["names"]))
    frame: dict[str, Any] = {name: column(name) for name in ("x", "y")}
    frame["track"] = Labels(np.arange(len(names)).repeat(column("sizes")), names)
    chip = column("chip") if "chip" in entry else np.zeros(len(frame["x"]), int)
    frame["chip"] = Labels(chip, list(map(str, entry["chips"])))
    others = {name: entry[name] for name in ("unit", "dip", "notes", "seed")}
    return Hits(frame, entry["pitch"], **others)


# The measurement


class HitMeasurement(Measurement):
    """The `Measurement` of pixel hits. Its ``table`` has χ² in place of likelihoods."""

    best: HitFit

    _kind = "measurement of hits"
    _kind_of_fit = HitFit

    @classmethod
    def of(cls, found: GapMeasurement, seed: int) -> "HitMeasurement":
        """Return the result of a measurement of the gaps."""
        best = HitFit.of(found.fit, seed)
        ranked = sorted(found.candidates, key=lambda candidate: candidate.status != CHOSEN)
        warnings = [warning for warning in best.warnings if warning.code != Code.POOR_FIT]
        if not found.acceptable:
            text = "No acceptable model was found, so g may be off by more than both its errors."
            warnings.insert(0, CodedWarning(Code.NO_MODEL_FITS, text))
        elif best.gof.is_poor:
            causes = {cause for each in found.densities.values() for cause in each.causes}
            text = f"The chosen model: {best.verdict} " + (
                "The systematic error allows for that."
                if causes & {MISFIT, DEAD_STRIPS}
                else "The cluster sizes may be off by more than their errors. No fault that bears "
                "on g is significant, so its systematic error has no part for one."
            )
            warnings.insert(0, CodedWarning(Code.MODEL_IN_DOUBT, text))
        result = cls(
            best=best,
            acceptable=found.acceptable,
            verdict="",
            pvalue=best.gof.pvalue,
            warnings=tuple(warnings),
            seed=seed,
            toys=0,
            densities={name: _density(each) for name, each in found.densities.items()},
            rows=[_row(candidate, list(found.densities)) for candidate in ranked],
            ratio_errors=_ratio_errors(found, best) if found.acceptable else {},
        ).with_ratios()
        return replace(result, verdict=_verdict(found, result))

    def _density_names(self) -> dict[SampleName, str]:
        return {sample: self.best.density_name(sample) for sample in self.best.samples}

    def _fit_flags(self) -> str:
        return self.best.flags()

    def _set_aside(self, sample: SampleName) -> list[str]:
        """Any fit sets aside the events that are not one track, so the command need not."""
        events = self.best.core.samples[sample]
        others = np.flatnonzero(events.status != GOOD_TRACK).tolist()
        return [*super()._set_aside(sample), *map(events.hits.name_of, others)]

    def _card(self) -> Card:
        unit = self.best.estimates[next(iter(self.densities))].unit
        of_densities = [f"{name} ({unit})" if unit else name for name in self.densities]
        header = ["arrivals", "scanner", "gaps", "chi2/ndf", "fit p", *of_densities, "status"]
        facts = [
            *self.best.facts(),
            ("To repeat the chosen fit, and see its cluster sizes", self.command),
        ]
        rows = [self._cells(row) for row in self.rows]
        return Card(self.verdict, header, rows, facts, self.warnings, in_sentences=True)

    def _cells(self, row: dict[str, Any]) -> list[str]:
        cells = [row["arrivals"], row["scanner"], row["runs"], f"{row['chi2']:.1f}/{row['ndf']}"]
        cells.append("-" if math.isnan(row["pvalue"]) else f"{row['pvalue']:.2g}")
        for name in self.densities:
            value, lower, upper = (row[name + end] for end in ("", "_lower", "_upper"))
            error = (upper - lower) / 2
            is_known = math.isfinite(error)
            cells.append(
                in_words(Estimate(value, error, lower, upper, OK, "")) if is_known else "-"
            )
        return [*cells, self._status_cell(row)]

    def _format(self) -> int:
        return _FORMAT


def _density(measured: Itemized) -> Measured:
    value, statistical, _ = measured
    return Measured(value, statistical, measured.systematic, measured.cause)


def _ratio_errors(found: GapMeasurement, best: HitFit) -> dict[str, dict[str, float]]:
    errors: dict[str, dict[str, float]] = {}
    for pair in permutations(best.samples, 2):
        top, bottom = map(best.density_name, pair)
        if top != bottom:
            ratio = measured_ratio(found, *pair)
            errors.setdefault(top, {})[bottom] = ratio.systematic / ratio.value
    return errors


def _row(candidate: GapCandidate, densities: list[str]) -> dict[str, Any]:
    model, test = candidate.fit.model, candidate.fit.goodness
    row: dict[str, Any] = {
        "arrivals": _arrivals(model),
        "scanner": _scanner(model),
        "runs": f"from {model.shortest_gap}" if model.shortest_gap > 1 else "all",
        "chi2": test.whole.value,
        "ndf": test.whole.dof,
        "pvalue": test.pvalue,
    }
    for name in densities:
        g = candidate.fit.estimates[name]
        row |= {name: g.value, f"{name}_lower": g.lower, f"{name}_upper": g.upper}
    return row | {"status": candidate.status}


def _verdict(found: GapMeasurement, result: HitMeasurement) -> str:
    best = result.best
    model = found.fit.model.describe()
    if not found.acceptable:
        return (
            f"{found.obstacle}. So do not quote g. The best model has {model}. "
            f"Its goodness of fit: {best.verdict}"
        )
    sentences = [f"{name} = {text}." for name, text in result.in_words().items()]
    sentences.append("g counts the primaries that have a detected electron.")
    sentences.append(f"The chosen model ({best.gof.figures}) has {model}.")
    for name, estimate in best.estimates.items():
        if kind_of(name) == Mixed.track_scatter:
            sentences.append(
                Mixed.finding.format_map({Mixed.track_scatter: f"{name} = {in_words(estimate)}"})
            )
    for name, each in found.densities.items():
        causes = sorted(each.causes.items(), key=lambda item: -item[1])
        parts = [f"{rounded_error(size, each.statistical)} for {cause}" for cause, size in causes]
        if parts:
            sentences.append(f"The systematic error of {name} has {', and '.join(parts)}.")
    return " ".join(sentences)
