"""Networks of reactions, and the jumps that every solver reads from them."""
