"""What the fork server loads once, for all the processes of the tests."""

import tests.forked  # noqa: F401
