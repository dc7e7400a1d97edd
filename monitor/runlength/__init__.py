"""Run lengths and limits: exact, simulated, and as the papers publish them."""
