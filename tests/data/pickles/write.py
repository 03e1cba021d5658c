"""Pickle the results and methods of whichever release is on the path. See ../README.md."""

import pickle
from pathlib import Path

import jax
import numpy as np

import binomjax as bj

results = {
    "interval": bj.interval(2, 5),
    "extremum": bj.confidence_coefficient(5),
    "pieces": bj.coverage_pieces(5),
    "optimized": bj.optimize_interval(5),
}
if hasattr(bj, "noncoverage"):
    results["noncoverage"] = bj.noncoverage(5, 0.3)
    results["size"] = bj.sample_size_for_power(0.6, null=0.2)
results = jax.tree.map(lambda v: np.asarray(v) if isinstance(v, jax.Array) else v, results)
methods = {"equal_tails": bj.bayes(2, 3), "hpd": bj.bayes(3, 3, hpd=True)}
tables = {}
if hasattr(bj, "guaranteed"):
    tables["given"] = bj.from_limits([0, 0.1, 0.4], [0.6, 0.9, 1])
    tables["guaranteed"] = bj.guaranteed("wilson")
for method in (methods | tables).values():
    bj.interval(1, 2, method=method)  # use can add to a method's fields

path = Path(__file__).with_name(f"{bj.__version__}.pickle")
path.write_bytes(pickle.dumps({"methods": methods, "results": results, "tables": tables}))
