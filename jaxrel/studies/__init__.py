"""Many analyses of one problem: sweeps, on this machine or on a cluster."""
