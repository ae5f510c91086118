"""Published and peer answers for real life tests."""

import numpy as np
import pytest

from relbench import lifedata


def test_zelen_capacitors(shared_data):
    stresses = {"celsius": "linear", "volts": "linear"}
    path = shared_data / "alt_capacitor_zelen.csv"
    fit = lifedata.fit(path, time="hours", failed="failed", stresses=stresses)
    expected = [13.40701688, -0.02890466, -0.00591082]
    np.testing.assert_allclose(fit.parameters.iloc[:3], expected, rtol=0, atol=1e-8)
    assert 1 / fit.shape == pytest.approx(0.3638092, abs=5e-8)
    assert fit.log_likelihood == pytest.approx(-244.24234, abs=5e-6)


def test_motor_insulation(shared_data):
    fit = lifedata.fit(shared_data / "alt_motor_insulation.csv", stresses={"celsius": "linear"})
    np.testing.assert_allclose(fit.parameters.iloc[:2], [16.31852, -0.04531], rtol=0, atol=5e-6)
    assert (round(fit.sigma, 3), round(fit.log_likelihood, 1)) == (0.334, -147.4)


def test_device_a(shared_data):
    fit = lifedata.fit(shared_data / "alt_device_a.csv", stresses="auto", distribution="lognormal")
    assert fit.stresses == {"celsius": "arrhenius"}
    assert (fit.units, fit.failures) == (165, 33)
    found = [*fit.parameters.iloc[:2], fit.sigma, fit.log_likelihood]
    np.testing.assert_allclose(found, [-13.46865, 0.627853, 0.977823, -321.70278], rtol=1e-6)


def test_generator_fans(shared_data):
    fit = lifedata.fit(shared_data / "life_generator_fan.csv")
    assert (round(fit.scale, 1), round(fit.shape, 6)) == (26296.8, 1.058446)


def test_bearing_cages(shared_data):
    fit = lifedata.fit(shared_data / "life_bearing_cage.csv")
    assert (fit.units, fit.failures) == (1703, 6)
    found = [fit.scale, fit.shape, fit.log_likelihood]
    np.testing.assert_allclose(found, [11792.18, 2.035319, -76.436896], rtol=3e-7)


def test_turbine_cracks(shared_data):
    fit = lifedata.fit(shared_data / "life_turbine_cracks_interval.csv")
    assert round(fit.parameters["intercept"], 4) == 7.6880
    assert (round(fit.sigma, 3), round(fit.log_likelihood, 1)) == (0.674, -309.6)
