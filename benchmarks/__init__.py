"""Each module here measures csigm beside its peers. Run them with `python -m benchmarks`."""
