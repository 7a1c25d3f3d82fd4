"""The site of the manual. Build it with ``sphinx-build -W -c docs . site``.

Its source is the top of the clone, so that the links between the Markdown pages work both here and
where they are read as plain files.
"""

import shutil
import sys
from pathlib import Path

import trackfit
from trackfit.results.tables import Tabled

sys.path.insert(0, str(Path(__file__).parent / "reference"))

project = "trackfit"
release = trackfit.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx-mathjax-offline",  # so that the site fetches nothing
    "command_help",
]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**"]
exclude_patterns = [".*", "site"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the two hyphens of a flag into a dash

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "trackfit"
html_show_copyright = False
html_copy_source = False
html_static_path = ["reference/site.css"]
html_css_files = ["site.css"]

CONTENTS = {
    "Tasks": [
        "docs/fit",
        "docs/ionization",
        "docs/size-laws",
        "docs/rejected",
        "docs/photographs",
        "docs/gas",
    ],
    "In and out": ["docs/input", "docs/plots"],
    "Method": [
        "docs/model",
        "docs/methods",
        "docs/validation",
        "docs/real-data",
        "docs/performance",
        "docs/queues",
    ],
    "Reference": ["docs/api", "docs/warnings", "docs/reference/python", "docs/reference/commands"],
    "Development": ["CONTRIBUTING", "docs/architecture"],
}

# Attributes of public classes that only the package itself may rely on.
NOT_PUBLIC = {
    *("problem", "x", "optimum", "shown_estimates", "gof", "record", "is_predictive"),
    *("coordinates", "draws_by_name", "fitted_term", "count", "index"),
    *("at_density", "depends_on_density", "mean_rows", "stop_loss_rows", "parameter_shapes"),
    *("saved_arguments", "standardized", "starting_values", "typical_size"),
    *("parts_at", "weighted_parts", "renamed"),
    *("is_dipped", "secants", "as_flat", "refuse_dip", "dip_warnings"),
    *("values_by_sample", "scanner_estimates", "of"),
    *("others", "ratio_errors", "exclusions", "results", "with_ratios", "estimate_of"),
    *("in_words", "results_card", "models_card"),
}


def add_contents(app, page, source):
    """Give the first page the site's menu, which would be noise in the README itself."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
            source[0] += "\n".join(lines)


def skip_what_is_not_public(app, what, name, member, skip, options):
    return skip or name in NOT_PUBLIC


def hide_fields_of_results(app, what, name, member, options, signature, returns):
    """Only trackfit makes its results, so the arguments of their classes are not public."""
    is_result = what == "class" and issubclass(member, Tabled)
    return ("", None) if is_result else None


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-skip-member", skip_what_is_not_public)
    app.connect("autodoc-process-signature", hide_fields_of_results, priority=0)
    app.connect("build-finished", add_index)
