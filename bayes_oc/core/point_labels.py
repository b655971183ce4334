"""Names beside points, placed so that they do not cover each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayes_oc.core.style import GREY, INK, plain

_SIZE = 6.5
_ANGLES = np.deg2rad([0, 180, 30, 150, -30, -150, 60, 120, -60, -120, 90, -90])
_RADII = (4, 9, 15, 22, 30, 40, 52, 66, 82, 100, 125)


def _overlap(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The area that each box (left, bottom, right, top) shares with all the others."""
    sides = np.minimum(boxes[:, None, 2:], others[:, 2:]) - np.maximum(
        boxes[:, None, :2], others[:, :2]
    )
    return np.asarray(np.maximum(sides, 0).prod(-1).sum(1))


def label_points(ax: Axes, x: Any, y: Any, names: Sequence[str]) -> None:
    """Each name takes the nearest free place. Call this once the axes' limits are final."""
    figure: Any = ax.figure
    figure.get_figure(root=True).draw_without_rendering()
    per_point = figure.dpi / 72
    points = ax.transData.transform(np.column_stack([x, y])) / per_point
    frame = np.array([ax.get_window_extent().extents]) / per_point
    taken = np.column_stack([points - 2.5, points + 2.5])
    for inset in ax.child_axes:
        taken = np.vstack([taken, inset.get_window_extent().extents / per_point])
    if (key := ax.get_legend()) is not None:
        taken = np.vstack([taken, key.get_window_extent().extents / per_point])
    directions = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_RADII), 1))
    radii = np.repeat(_RADII, len(_ANGLES))
    crowding = np.exp(-np.linalg.norm(points[:, None] - points, axis=-1) / 30).sum(1)
    unplaced = 0
    for i in np.argsort(-crowding):
        note = ax.annotate(
            plain(names[i]),
            (x[i], y[i]),
            (0, 0),
            textcoords="offset points",
            fontsize=_SIZE,
            color=INK,
            ha="center",
            va="center",
        )
        half = note.get_window_extent().size / per_point / 2 + 1
        offsets = directions * radii[:, None] + np.clip(2 * directions, -1, 1) * half
        boxes = np.column_stack([points[i] + offsets - half, points[i] + offsets + half])
        outside = 4 * half.prod() - _overlap(boxes, frame)
        best = int(np.argmin(100 * (_overlap(boxes, taken) + outside) + radii))
        if _overlap(boxes, taken)[best] + outside[best] > 1:
            note.remove()
            unplaced += 1
            continue
        note.set_position(tuple(offsets[best]))
        note.set_in_layout(False)
        taken = np.vstack([taken, boxes[best]])
        if radii[best] > _RADII[0]:
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.35, "shrinkA": 0, "shrinkB": 2}
            ax.annotate(
                "",
                (x[i], y[i]),
                tuple(directions[best] * radii[best]),
                textcoords="offset points",
                arrowprops=line,
            ).set_in_layout(False)
    if unplaced:
        words = f"{unplaced} names are left out for lack of room"
        ax.annotate(
            words,
            (0, 0),
            (0, -32),
            "axes fraction",
            "offset points",
            fontsize=_SIZE,
            color=GREY,
            va="top",
        )
