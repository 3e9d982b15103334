"""Matrices in CSV and other text, as spreadsheets and programs write them."""
