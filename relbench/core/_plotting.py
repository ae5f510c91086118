"""One colour-blind-safe style for every figure. Matplotlib loads only when something is drawn."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The palette of Okabe and Ito.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999")


def style() -> dict[Any, Any]:
    """The style as Matplotlib settings."""
    from cycler import cycler

    return {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 11,
        "figure.figsize": (7.2, 3.8),
        "figure.dpi": 100,
        "grid.color": "#E6E6E6",
        "image.cmap": "cividis",
        "legend.frameon": False,
        "legend.fontsize": 9,
        "lines.markersize": 4.5,
    }


def axes(ax: "Axes | None" = None) -> "Axes":
    """The given axes, or new ones in our style."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    with plt.rc_context(style()):
        return plt.subplots()[1]


def plain(text: object) -> str:
    """A user's text, safe from being read as a formula in a figure."""
    return str(text).replace("$", r"\$")


def with_unit(quantity: str, unit: str) -> str:
    """An axis label such as ``time (h)``."""
    return f"{quantity} ({plain(unit)})" if unit else quantity


def band(
    ax: "Axes", x: ArrayLike, y: ArrayLike, low: ArrayLike, high: ArrayLike, **line: Any
) -> None:
    """A curve with its interval as a band of the same colour."""
    (curve,) = ax.plot(x, y, **line)
    ax.fill_between(x, low, high, color=curve.get_color(), alpha=0.2, linewidth=0)
