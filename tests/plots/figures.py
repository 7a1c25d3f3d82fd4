"""Finding what a plot has drawn."""

from trackfit.plots.canvas import Sheet


def sheet():
    return Sheet(layout="constrained")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def artist(ax, label):
    return next(
        handle
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
        if text.startswith(label)
    )
