from switchlib.simulation.sampling import simulate as simulate
