"""The one grid on which responses are sampled."""

import numpy as np
import pytest

from kyp_solver.analysis._search.frequencies import grid


def test_without_poles_it_is_geometric():
    assert grid(np.zeros(0), 0.01, 100, 10) == pytest.approx(np.logspace(-2, 2, 41)[:-1])


@pytest.mark.parametrize("damping", [1e-1, 1e-5, 1e-10])
@pytest.mark.parametrize("density", [5, 16.5])
def test_a_resonance_is_met_near_its_top_by_few_points(damping, density):
    pole = 3.7 * (1j - damping)
    w = grid(np.array([pole.conjugate()]), 0.01, 100, density)
    assert -pole.real / np.abs(1j * w - pole).min() > 0.85
    # Steps of half the distance near it by 2 and leave it by 1.5: 3.9 points for each factor e.
    assert len(w) < 4 * density + 4 * np.log(1 / damping) + 2


def test_a_pole_on_the_axis_is_passed():
    assert grid(np.array([1j]), 0.1, 10, 10)[-1] > 7
