"""The tables and Example 1 of Ivanov and Petrushev's paper on spherical needlets."""

import numpy as np
import pytest

from benchmarks.papers import spherical as paper


def test_the_kernel_has_the_extrema_of_table_1():
    (angles, values), printed = np.transpose(paper.extrema()), np.transpose(paper.TABLE_1)
    np.testing.assert_allclose(values, printed[1], rtol=5e-5)
    # The printed abscissas miss the peaks by up to 3e-7: the kernel is larger at ours.
    np.testing.assert_allclose(angles, printed[0], rtol=0, atol=3e-7)
    assert (np.abs(values) >= np.abs(paper.kernel(4, 7)(printed[0]))).all()


@pytest.mark.parametrize(("tau", "digits"), [(1, 5), (1, 10), (2, 7), (3, 6)])
def test_delta_and_the_nodes_within_it_are_those_of_tables_2_and_3(tau, digits):
    # Table 2 has three digits, and the count goes with the square of δ.
    assert paper.delta(tau, digits) == pytest.approx(paper.TABLE_2[tau][digits - 5], rel=5e-3)
    assert paper.mean_terms(tau, digits) == pytest.approx(paper.TABLE_3[tau][digits - 5], rel=1e-2)


def test_f_500_has_the_range_of_example_1():
    table = paper.ranges()
    assert [round(ours, 3) for *_, ours in table.rows] == [-451.959, 479.493, -22.616, 22.892]
    # The paper's 22.892 is at a node just outside D.
    assert "22.300" in table.note


def test_f_500_is_evaluated_within_the_error_that_example_1_allows():
    cases = [(paper.SPHERE, 480, 1e-5), (paper.SPHERE, 480, 1e-8), (paper.REGION_D, 23, 1e-9)]
    for label, allowed, found in paper.errors(500, 2, cases, count=300):
        assert found <= allowed, label
