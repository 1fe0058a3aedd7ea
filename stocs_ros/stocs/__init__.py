"""The paper's algorithm, and nothing else: Algorithm 1, its oracles, the finite problem and its solvers."""
