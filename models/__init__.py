"""Time-series models: fit a history, turn readings into scores, test residuals, simulate."""
