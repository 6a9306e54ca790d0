"""Many runs on one pool of cores, and their tables. `docs/experiments.md` is the manual."""
