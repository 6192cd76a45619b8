"""FORM and SORM: probabilities from the planes and paraboloids at the design points."""
