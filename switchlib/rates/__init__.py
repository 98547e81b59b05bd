"""Rates of rare transitions.

estimate.py   the public calls, and their result
ffs.py        forward flux sampling
guided.py     guided sampling, with the guide that `guide.py` makes
basin.py      the plain run that both start from, and splitting
replicas.py   how often, and with what effort, either is repeated to get an error
unseen.py     what the replicas may have missed: a rare reaction, or a memory of basin B
"""
