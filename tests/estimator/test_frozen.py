"""The quick `replace`, against the standard library's."""

import dataclasses

import pytest

from subbin.estimator.frozen import replace
from subbin.estimator.signal import Signal

ROW = Signal("carrier", 0.5, 1.0, 1234.5, 0.01, 1e-3, 1e-9, flags=("dc",))


@pytest.mark.parametrize("changes", [{}, {"track": 3}, {"flags": (), "drift_hz_per_s": None}])
def test_a_copy_is_as_the_standard_librarys(changes):
    copy, wanted = replace(ROW, **changes), dataclasses.replace(ROW, **changes)
    assert copy is not ROW
    assert dataclasses.astuple(copy) == dataclasses.astuple(wanted)


def test_a_field_that_does_not_exist_is_refused():
    with pytest.raises(TypeError, match="Signal has no field colour"):
        replace(ROW, colour="red")
