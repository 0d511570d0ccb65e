"""Making and saving figures, where matplotlib is installed."""

from typing import Any

from ipresolve.runtime.files import PathLike


def new_figure(size: tuple[float, float], path: PathLike | None) -> Any:
    """Make a figure. Only one without a path goes to pyplot, which keeps it until it is closed."""
    try:
        from matplotlib import figure, pyplot
    except ImportError as error:
        raise ImportError("plotting needs matplotlib; install ipresolve's extra [plot]") from error
    return (pyplot.figure if path is None else figure.Figure)(figsize=size, layout="constrained")


def saved(figure: Any, path: PathLike | None) -> Any:
    if path is not None:
        figure.savefig(path)
    return figure
