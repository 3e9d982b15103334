"""What rreaper, reaper and pca share: they fit one subspace to whole images."""
