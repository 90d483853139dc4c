"""What is wrong with observations: blunders, duplicates, and noise that runs along a track."""
