"""Many events of one model, such as the years of a timeline, measured on the same samples."""
