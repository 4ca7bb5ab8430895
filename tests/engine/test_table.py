import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_prf.core.stimulus import Stimulus
from bids_prf.engine.table import TableSpec, build_table
from tests.support import literal

MOVIE = literal.bars((54, 96), headings=(0, 90, 30), blank=0)[3:]
EXPERIMENT = literal.Experiment(MOVIE)
CANVAS = Stimulus(MOVIE, np.arange(len(MOVIE)), np.arange(len(MOVIE)), np.ones(len(MOVIE)), 16.0, 9.0)


def table_for(megabytes=400):
    return build_table(CANVAS, len(MOVIE), MOVIE.__getitem__, TableSpec(0.2, 30, 24, (0.05, 1), 0.16, megabytes))


@pytest.fixture(scope="module")
def table():
    return table_for()


@given(st.floats(-9, 9), st.floats(-5, 5), st.floats(0.7, 8), st.sampled_from([0.05, 0.3, 1.0]))
def test_lookup_equals_the_sum_over_pixels(table, x, y, size, exponent):
    sigma = size * exponent**0.5
    expected = EXPERIMENT.overlap(x, y, sigma) ** exponent
    found = table.lookup(np.array([x]), np.array([y]), np.log([sigma]), exponent, 1)[0, 0]
    assert np.linalg.norm(found - expected) < 0.012 * np.linalg.norm(expected)


def test_derivatives_equal_those_of_the_sum_over_pixels(table):
    point = np.array([2.3, -1.4, np.log(0.9), np.log(0.4)])

    def response(x, y, log_sigma, log_exponent):
        return EXPERIMENT.overlap(x, y, np.exp(log_sigma)) ** np.exp(log_exponent)

    found = table.lookup(*point[:3, None], 0.4, 5)[0]
    for row, step in enumerate(1e-4 * np.eye(4), 1):
        expected = (response(*(point + step)) - response(*(point - step))) / 2e-4
        assert np.linalg.norm(found[row] - expected) < 0.03 * np.linalg.norm(expected)


def test_points_that_share_a_place_get_what_each_would_alone(table):
    sizes = np.log([0.5, 0.55, 0.7, 2.0, 6.0, 0.6, 0.6, 0.6])
    x, y = np.array([2.3] * 7 + [-1.0]), np.array([-1.4] * 6 + [3.0] * 2)
    alone = [table.lookup(x[[row]], y[[row]], sizes[[row]], 0.4, 5)[0] for row in range(len(x))]
    np.testing.assert_array_equal(table.lookup(x, y, sizes, 0.4, 5), alone)


def test_the_table_keeps_to_its_memory(table):
    assert table_for(5).depths.nbytes <= 5e6 < table.depths.nbytes


@pytest.mark.parametrize("least_exponent", [1.0, 0.05])  # single and double precision
def test_each_node_holds_the_logarithm_of_its_overlap_to_half_a_step(least_exponent):
    table = build_table(CANVAS, len(MOVIE), MOVIE.__getitem__, TableSpec(0.2, 30, 24, (least_exponent, 1), 0.16, 400))
    level = int(np.abs(table.levels - np.log(0.8)).argmin())
    across, down = table.counts[level]
    for column, row in ((across // 2, down // 2), (across // 3, 2 * down // 3), (across - 6, down // 3)):
        overlap = EXPERIMENT.overlap(table.xs[level, column], table.ys[level, row], np.exp(table.levels[level]))
        stored = table.depths[table.starts[level] + row * across + column, : len(MOVIE)]
        clear = overlap > np.exp(-0.6 * 65535 * table.step)
        assert np.ptp(np.log(overlap[clear])) > 5
        np.testing.assert_allclose(stored[clear], -np.log(overlap[clear]) / table.step, atol=0.7)
