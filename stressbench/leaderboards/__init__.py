"""The result format, statistics, verification and the site. They see predictions only."""
