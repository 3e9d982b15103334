"""The online form: a subspace that follows a stream of frames."""
