"""PD2i as the method defines it, with no thought for speed."""

import numpy as np


def _slope(distances, options):
    ranked = np.sort(distances)
    step, leeway = options.plot_interval, options.linearity / 2
    radii = np.unique(ranked[step - 1 : int(options.plot_length * len(ranked)) : step])
    radii = radii[radii > 0]
    counts = (np.searchsorted(ranked, radii, "left") + np.searchsorted(ranked, radii, "right")) / 2
    good = first = np.nan
    for n in range(options.first_points, len(radii) + 1):
        x, y = np.log(radii[:n]), np.log(counts[:n])
        x, y = x - x.mean(), y - y.mean()
        slope = (y @ y) / (x @ y)
        first = slope if n == options.first_points else first
        if abs(slope - first) > leeway * first or abs(y - slope * x).max() > leeway * np.ptp(y):
            break
        good = slope
    return good


def plain_pd2i(nn_ms, options):
    """The value of the last beat, or NaN."""
    vectors = np.lib.stride_tricks.sliding_window_view(np.rint(nn_ms[-options.window :]), 12)
    differences = vectors[:-12] - vectors[-1]
    slopes = [_slope(np.sqrt((differences[:, -m:] ** 2).sum(1)), options) for m in range(3, 13)]
    paper = options.convergence == "paper"
    groups = np.lib.stride_tricks.sliding_window_view(slopes, 4)[6 if paper else 0 :]
    spreads = np.nan_to_num(groups.std(axis=1, ddof=1), nan=np.inf)
    agreed = spreads.min() <= (options.criterion or (0.40 if paper else 0.30))
    return groups[spreads.argmin()].mean() if agreed else np.nan
