"""What the evidence says about each variable, and reliability over such draws."""
