import numpy as np
import pytest

from benchmarks.results.realism import describe_nights, envelope_counts, nights, read_cards


@pytest.fixture(scope="module")
def real(data):
    return [case for cases in read_cards(data).values() for case in cases]


@pytest.fixture(scope="module")
def synthetic(data):
    return list(nights("cpap", "flow", 12))


def test_the_typical_cpap_night_lies_within_the_range_of_the_real_ones(real, synthetic):
    measured, made = describe_nights(real), describe_nights(synthetic)
    assert len(measured) == 12
    for name, values in measured.items():
        assert values.min() <= np.median(made[name]) <= values.max(), name


def test_envelope_does_about_as_well_on_cpap_as_on_the_real_cards(real, synthetic):
    assert envelope_counts(synthetic).f1 == pytest.approx(envelope_counts(real).f1, abs=0.1)
