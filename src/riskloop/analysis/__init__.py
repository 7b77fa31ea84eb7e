"""What is done with a model: runs, sweeps, reproduction numbers, fits. Returns data and never draws."""
