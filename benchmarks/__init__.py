"""Speed and memory, as ratios to other tools in the same run. `python -m benchmarks --help` lists the parts."""
