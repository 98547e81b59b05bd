"""Read and write model files.

`reader.py` goes through these steps.

1. Get a libSBML document: `text`, `antimony_text`, `screen`, `document`.
2. Turn its formulas into trees in counts: `mathml`, `symbols`, `units`, `events`.
3. Work out the `values` of its names, and put the network together: `assembly`, `reversible`, `probes`.
4. Warn of its `quirks`.

`writer.py` writes a network, with `math_writer`. A `reduced` model first becomes a network, whose `averages`
are `binding_formulas`, `first_order_formulas` or `tables`. Both ways use `annotation` and `definitions`.
"""
