from tests.stores import own_runs as own_runs
from tests.stores import runs as runs
