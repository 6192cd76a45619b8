"""The parts that the samplers are made of. Points are the columns of a (dimension, n) array."""
