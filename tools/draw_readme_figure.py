"""Draw docs/coverage.png, the figure in the README: python tools/draw_readme_figure.py"""

from pathlib import Path

import jax
from matplotlib.figure import Figure

import binomjax
from binomjax import plot

N = 20
PANELS = {
    "wald": ("Wald", "#c0392b"),
    "wilson": ("Wilson", "#1f6fb2"),
    "blaker": ("Blaker", "#1e8449"),
}


def main():
    jax.config.update("jax_enable_x64", True)
    figure = Figure(figsize=(9.6, 3.3), layout="constrained")
    axes = figure.subplots(1, len(PANELS), sharey=True)
    for ax, (method, (name, color)) in zip(axes, PANELS.items(), strict=True):
        plot.coverage_curve(N, method=method, ax=ax, color=color)
        worst = binomjax.confidence_coefficient(N, method=method).value
        ax.set_title(f"{name}: {worst:.1%} at worst", color=color, fontsize=11)
        ax.get_legend().remove()
        for line in ax.lines:
            line.set_visible(line.get_gid() != "peaks")
        ax.axhspan(0, 0.95, color="0.95", zorder=0)
        ax.set_ylim(0.8, 1.005)
        ax.set_yticks([0.8, 0.85, 0.9, 0.95, 1], ["80%", "85%", "90%", "95%", "100%"])
        ax.spines[["top", "right"]].set_visible(False)
        ax.label_outer()
    figure.suptitle(f"How often a 95% interval holds the true proportion, with {N} trials")
    figure.savefig(Path(__file__).parents[1] / "docs" / "coverage.png", dpi=115)


if __name__ == "__main__":
    main()
