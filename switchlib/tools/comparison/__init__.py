"""Find a switch's basins, and judge which reductions of a network are safe.

`compare.py` goes through these steps, and is the place to start reading.

1. Propose reductions: `pilot`, `proposals`, `reductions`, `observables`.
2. Look for a transition: `occupancy`, `basins`.
3. Make each model a `subject` of one `question`, linked to less and more reduced ones: `rungs`, `slowed`.
4. Judge them by two criteria, with the events going to the close calls: `ladder`. One criterion is
   `passages`. The other is `distributions`, which uses `horizon`, `looks` and `distance`. Both give an
   `estimate`, and doubt it where runs have `blind_spots`.
5. Fill in the table and show it: `verdicts`, `result`, `report`, `plot`.
"""
