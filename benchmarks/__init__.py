"""The measurements behind the figures in the docs. Run each as `python -m benchmarks.<name>`."""

import os

os.environ['OPENBLAS_NUM_THREADS'] = os.environ['OMP_NUM_THREADS'] = '1'  # before numpy loads
