"""Many series at once: their shared target, their backtests and their totals."""
