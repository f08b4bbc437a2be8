"""Densities."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes


def draw_density(marginal: Any, ax: Axes | None = None, **style: Any) -> Axes:
    ax = ax or plt.subplots()[1]
    x = np.linspace(*marginal.quantile([0.001, 0.999]), 400)
    ax.plot(x, marginal.pdf(x), **style)
    ax.set_xlabel(marginal.name, parse_math=False)
    ax.set_ylabel("density")
    return ax
