import pytest

from tests.release.pins import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    """The folder of one release's pins."""
    return request.param
