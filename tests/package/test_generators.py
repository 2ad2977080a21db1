"""Every class's generators refuse bad arguments alike."""

import inspect

import pytest

import mipcallbacks as mc
from mipcallbacks._api.specs import families

COUNTS = [
    (family, name)
    for family, function in families().items()
    for name, parameter in inspect.signature(function).parameters.items()
    if type(parameter.default) is int and (family, name) != ("isometry", "k")  # `isometry_model` checks k
]


@pytest.mark.parametrize("value", [-1, 2.5, "3"])
@pytest.mark.parametrize("family, name", COUNTS)
def test_a_bad_size_or_seed_is_refused_by_name(family, name, value):
    with pytest.raises(mc.OptionError, match=f"^{name} must be an integer of at least [012], not"):
        families()[family](**{name: value})


@pytest.mark.parametrize("value", [1, 2.5, "3"])
def test_a_lattice_checks_its_size_as_its_generator_does(value):
    with pytest.raises(mc.OptionError, match=r"^columns must be an integer of at least 2, not"):
        mc.misdp.Truss.lattice(value, 3)
