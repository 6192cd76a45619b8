"""The most likely points of an event, in the space of independent standard normals."""
