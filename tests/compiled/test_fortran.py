import subprocess
import sys

PROGRAM = """
import sys
import numpy as np
from phyauth._compiled import fortran

values = np.array([1.0, 2.0])
fortran.call(fortran.address_of("dscal"), 2, 3.0, values, 1)
assert values.tolist() == [3.0, 6.0]
assert fortran.address_of("zheevd")

import scipy.linalg.cython_blas
import scipy.linalg.cython_lapack

assert "zgemm" in scipy.linalg.cython_blas.__pyx_capi__
assert "zheevd" in scipy.linalg.cython_lapack.__pyx_capi__
assert scipy.linalg.eigvalsh(np.diag(values)).tolist() == [3.0, 6.0]
"""


def test_blas_is_called_by_address_and_scipy_works_afterwards():
    subprocess.run([sys.executable, "-W", "error", "-c", PROGRAM], check=True)


def test_threads_may_ask_for_addresses_while_another_imports_scipy():
    program = """
from concurrent.futures import ThreadPoolExecutor
from phyauth._compiled.fortran import address_of

with ThreadPoolExecutor(5) as pool:
    imported = pool.submit(__import__, "scipy.linalg")
    assert len(set(pool.map(address_of, ["zheevd"] * 4))) == 1
    imported.result()
"""
    subprocess.run([sys.executable, "-c", program], check=True)
