from itertools import pairwise

import matplotlib.pyplot as plt
import pytest

from belib.sections import style


@pytest.mark.parametrize("columns", [1, 2, 3])
@pytest.mark.parametrize("span", [(0.93, 1.04), (0.72, 1.39), (0.35, 0.45), (0.05, 30)])
def test_ratio_labels_never_overlap_and_always_include_100_percent(span, columns):
    with plt.style.context(style.STYLE):
        ax, *_ = style.panels(columns, columns=columns)
        ax.plot(span, [0, 1])
        style.ratio_axis(ax, (0.8, 1.25)).figure.draw_without_rendering()
    labels = ax.get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    plt.close(ax.figure)
    assert "100%" in [label.get_text() for label in labels]
    assert len(labels) >= 2
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
