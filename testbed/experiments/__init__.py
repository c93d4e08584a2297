"""The paper's figures, sweeps and their reports."""
