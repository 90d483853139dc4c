"""Many settings of one project: their file, their fits, their scores and their results."""
