"""The picture of a search shows the part in which the gap closes."""

import math
from dataclasses import replace

import pytest
from small_models import knapsack

import mipcallbacks as mc

Figure = pytest.importorskip("matplotlib.figure").Figure

CLOSING = [(2, None, 460), (3, 495, 465), (5, 486, 470), (7, 486, 476), (9, 480, 480)]


@pytest.fixture(scope="module")
def plot():
    """Draws a search of ten seconds from its (time, incumbent, bound)."""
    result = mc.solve(knapsack(), "scip")

    def draw(steps, ax=None):
        history = [mc.Progress(time, 0, incumbent, bound, math.inf) for time, incumbent, bound in steps]
        searched = replace(result, time=10.0, statistics=replace(result.statistics, history=history))
        return searched.plot(ax or Figure().subplots())

    return draw


def fills(ax, *values):
    """Whether these values are in the picture and span most of its height."""
    bottom, top = ax.get_ylim()
    return bottom < min(values) and max(values) < top and max(values) - min(values) > 0.8 * (top - bottom)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (-1, 0), (1e-6, 0), (1, -480), (1, 1e6)])
@pytest.mark.parametrize(
    "start",
    [
        [],
        [(0, None, 0)],
        [(0, 1e5, -math.inf)],
        [(0, 1000, 0)],
        [(0, None, -1e9), (0.5, None, 0), (1, None, 30)],
        [(k / 50, 500 + 1e6 / 1.3**k, 0) for k in range(30)],
    ],
    ids=["none", "bound", "incumbent", "both", "three bounds", "thirty incumbents"],
)
def test_far_early_values_do_not_flatten_the_picture(plot, start, unit, offset):
    def moved(value):
        return None if value is None else unit * value + offset

    ax = plot([(time, moved(incumbent), moved(bound)) for time, incumbent, bound in start + CLOSING])
    assert fills(ax, moved(460), moved(495))


def test_what_is_off_the_scale_is_named_and_still_drawn(plot):
    ax = plot([(0, None, 0), *CLOSING])
    assert legend(ax) == ["incumbent", "bound (starts at 0)"]
    assert list(ax.lines[1].get_ydata()) == [0, 460, 465, 470, 476, 480, 480]
    assert 1 < ax.get_xlim()[0] < 2  # no room goes to the time in which nothing is in sight
    assert legend(plot(CLOSING)) == ["incumbent", "bound"]


@pytest.mark.parametrize(
    ("steps", "low", "high"),
    [
        ([(0, 1000, 0), (8, 490, 460), (9, 480, 480)], 460, 490),
        ([(0, None, 0), (5, 486, 0), (9, 480, 480)], 480, 486),
        ([(0, None, 0), (1, 520, 460)], 460, 520),
        ([(0, None, 0), (1, None, 460), (5, None, 470)], 460, 470),
        ([(k, 1000 - 50 * k, 50 * k) for k in range(10)], 0, 1000),
        ([(0, 486, 460), (9, 486, 479.9), (9.1, 480, 480)], 460, 486),
        ([(0, None, 0), (5, 480, 480 - 1e-9), (9, 480, 480)], 0, 480),
    ],
    ids=["long root", "one step each", "open gap", "no point", "steady", "tiny last step", "rounding"],
)
def test_the_scale_of_other_searches(plot, steps, low, high):
    assert fills(plot(steps), low, high)


def test_searches_with_little_to_show(plot):
    assert not plot([]).lines and not plot([(1, None, math.inf)]).lines
    for value in (0, 7):
        bottom, top = plot([(1, value, value)]).get_ylim()
        assert bottom < value < top


def test_the_axes_stay_the_users(plot):
    ax = plot([(0, None, 0), *CLOSING])
    assert fills(plot([(0, None, 0), (1, 520, 490), (5, 510, 510)], ax), 460, 520)
    ax.set_ylim(0, 600)
    assert plot(CLOSING, ax).get_ylim() == (0, 600)
