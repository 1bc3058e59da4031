"""Fitting one model on everyone, and saving, opening, applying and evaluating it."""
