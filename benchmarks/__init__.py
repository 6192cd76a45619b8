"""Problems with known answers, and timings beside other programs."""
