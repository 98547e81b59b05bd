"""Are sampled rates right, or refused? Hold `ffs` and `guided_rate` against `solve` on random small networks.

    python tests/benchmarks/calibration.py [NETWORKS OF EACH KIND] [FIRST NUMBER]

Faults were mended on the networks numbered below 17, so it starts there. The exit status is 1 on a miss.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from random_rates import ORDINARY, RARE, results  # noqa: E402


def listed(task: tuple) -> list:
    return list(results(*task))


def main(each: int = 15, first: int = 17) -> int:
    tasks = [(kind, number) for number in range(first, first + each) for kind in ORDINARY + RARE]
    with ProcessPoolExecutor(2) as pool:
        found = [result for part in pool.map(listed, tasks) for result in part]
    table = pd.DataFrame(found).assign(score=[abs(result.score) for result in found])
    table["answered"] = table["refusal"] == ""
    print(f"{len(tasks)} networks. The share that got a rate:")
    print(table.pivot_table("answered", "kind", "method", margins=True, sort=False).round(2).to_string())
    print(table.nlargest(5, "score").drop(columns=["refusal", "answered"]).to_string(index=False))

    scores = table["score"].dropna()
    is_ordinary = table["kind"].isin([kind.__name__ for kind in ORDINARY])
    shares = {
        "within 5 errors": ((scores <= 5).mean(), 1),
        "within 2 errors": ((scores <= 2).mean(), 0.9),
        "answered under a detuned guide": (table["answered"][table["method"] == "detuned"].mean(), 0.9),
        "answered by FFS with no rare step": (
            table["answered"][is_ordinary & (table["method"] == "ffs")].mean(),
            0.9,
        ),
    }
    for name, (share, least) in shares.items():
        print(f"{name}: {share:.1%}, of {least:.0%} wanted")
    return 0 if all(share >= least for share, least in shares.values()) else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
