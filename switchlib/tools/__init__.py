"""What is built on the core: finding basins, comparing reductions, model files, and the command line."""
