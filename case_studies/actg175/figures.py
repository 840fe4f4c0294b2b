"""The thesis's Figures 4.7 to 4.10, and their counterparts for the sound analysis."""

import io

from matplotlib.figure import Figure
from PIL import Image

import itecausal as ic
from case_studies.actg175.thesis import COMPARED, LETTERS, RHOS

PER_ARM = 3


def panels(rows, columns, **sharing):
    figure = Figure(figsize=(10, 0.6 + 3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def ranked_by_arm(posterior_at, patients):
    figure, grid = panels(len(RHOS), 2, sharey=True)
    for row, rho in zip(grid, RHOS, strict=True):
        for ax, arm in zip(row, sorted(set(patients.arms)), strict=True):
            ic.plots.ranked(posterior_at(rho).take((patients.arms == arm).to_numpy()), ax=ax)
            ax.set_title(f"B minus A for patients in arm {LETTERS[arm]}, rho {rho}")
    return figure


def ranked_study(model, study):
    return ranked_by_arm(lambda rho: model.ite(rho=rho), study)


def ranked_outside(model, outside):
    return ranked_by_arm(lambda rho: model.predict(outside, rho=rho), outside)


def examples(study):
    """The labels of the first patients of arms A and B. The thesis does not identify its own."""
    return [label for arm in COMPARED for label in study.index[study.arms == arm][:PER_ARM]]


def fans(model, patients, rho, labels=None):
    figure, grid = panels(2, PER_ARM, sharey=True)
    for ax, label in zip(grid.flat, labels or examples(patients), strict=True):
        ic.plots.fan(model.ite(rho=rho), patients.index.get_loc(label), ax=ax)
    return figure


def ranked_and_sweep(model, sweep):
    figure, ((left, right),) = panels(1, 2)
    ic.plots.ranked(model.ite(contrast=(3, 0)), ax=left)
    sweep.plot(ax=right, contrast=(3, 0))
    return figure


def dropout(sweep):
    figure, ((left, right),) = panels(1, 2)
    ic.plots.dropout(sweep, unit="cells per cubic mm", ax=left)
    ic.plots.dropout_shares(sweep, ax=right)
    return figure


def save(figure, path):
    """Write a PNG with a small palette, which takes a third of the space."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=90)
    Image.open(buffer).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(path)
