"""The reliability of many cases of one problem, on this machine or on a cluster."""
