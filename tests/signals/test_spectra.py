import numpy as np
import pytest
from scipy.signal import lfilter

from loopwright.signals import LoopwrightError, gbn
from loopwright.signals.spectra import excitation_order, power_spectrum


@pytest.mark.parametrize("bad_share", [0.0, 0.05])
def test_the_spectrum_of_filtered_noise_matches_its_closed_form(bad_share):
    rng = np.random.default_rng(0)
    x = 100 + lfilter([1], [1, -0.8], rng.normal(size=200_000))
    x[rng.random(len(x)) < bad_share] = np.nan
    x[1000 : 1000 + int(2e5 * bad_share)] = np.nan
    spectrum = power_spectrum(x, dt=2.0, window=128)
    exact = 2.0 / np.pi / abs(1 - 0.8 * np.exp(-2j * spectrum.omega)) ** 2
    np.testing.assert_allclose(spectrum.density[:, 0], exact, rtol=0.16)
    assert np.trapezoid(spectrum.density[:, 0], spectrum.omega) == pytest.approx(1 / 0.36, rel=0.03)


def test_the_bandwidth_of_a_sinusoid_is_its_frequency():
    assert power_spectrum(np.sin(0.3 * np.arange(4000))).bandwidth() == pytest.approx([0.3], abs=0.015)


def test_a_channel_of_bad_samples_has_no_spectrum_and_a_short_one_is_refused():
    assert np.isnan(power_spectrum(np.full(100, np.nan)).density).all()
    with pytest.raises(LoopwrightError, match="needs 8 samples"):
        power_spectrum([1.0, 2.0])


@pytest.mark.parametrize("count", [0, 1, 2, 5])
def test_each_sinusoid_adds_two_orders_of_excitation(count):
    t = np.arange(1000)
    u = 3000 + sum((np.sin((0.4 + 0.5 * k) * t) for k in range(count)), np.zeros(1000))
    u[[17, 400]] = np.nan
    assert excitation_order(u) == 2 * count


def test_inputs_must_be_exciting_together():
    u = gbn(2000, 2) * [1e-6, 1e6]
    assert excitation_order(u, most=20) == 20
    assert excitation_order(np.column_stack([u[3:, 0], u[:-3, 0]])) == 3
