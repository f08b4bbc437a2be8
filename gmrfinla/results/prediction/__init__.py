"""Prediction at new rows, with no refit."""
