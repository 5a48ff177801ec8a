import warnings

import pytest


@pytest.fixture(autouse=True)
def strict_warnings():
    """The analyzer survives a failed gate with a warning. Here that is a failure."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        yield
