import warnings

import pytest


@pytest.fixture
def wfdb():
    """The wfdb package, without the warnings about its own use of pandas."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="pandas|wfdb")
        import wfdb

        yield wfdb
