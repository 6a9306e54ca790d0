"""`python -m benchmarks` measures every figure that the README and the docs publish."""
