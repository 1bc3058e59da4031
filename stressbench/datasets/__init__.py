"""The common schema, manifests, and finding and fetching datasets."""
