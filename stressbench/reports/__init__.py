"""What people read: verdicts, tables, figures, a paper's files and the site."""
