"""Classical pipelines, networks, tuning and explanations. They see arrays only."""
