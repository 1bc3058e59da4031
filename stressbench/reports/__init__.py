"""What people look at: analyses, figures, explanations, inspection and export."""
