"""Drafting a manifest from a study's folder, with the labels that its authors saved."""
