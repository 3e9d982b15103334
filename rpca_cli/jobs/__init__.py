"""Read, solve and write: for one input, and for batches of them."""
