"""A folder for each study, with its function, result, figures and tables."""
