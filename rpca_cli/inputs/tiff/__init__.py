"""TIFF files of one picture or of many, and sets of them, read a page at a time."""
