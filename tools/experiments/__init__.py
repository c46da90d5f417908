"""The papers' experiments on simulated scans. tools/papers runs them."""
