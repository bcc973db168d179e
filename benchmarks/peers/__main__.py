"""Fill the cache for the benchmark data, and print the scores: ``python -m benchmarks.peers [FOLDER]...``."""

import json
import sys

from . import BENCHMARKS, PEERS, benchmark

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"No benchmark is named {', '.join(sorted(unknown))}. Choose from: {', '.join(BENCHMARKS)}.")
for name in sys.argv[1:] or BENCHMARKS:
    for peer in PEERS:
        print(json.dumps({"data": name} | benchmark(peer, name)), flush=True)
