import os

# The matrices are small, and idle BLAS threads would take the cores from tests running beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib

matplotlib.use("Agg")
