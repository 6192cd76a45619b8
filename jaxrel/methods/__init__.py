"""Ways to find a failure probability: FORM, SORM, the samplers and the choice between them."""
