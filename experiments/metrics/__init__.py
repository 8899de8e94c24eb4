"""What is measured in a run, and its mean over many."""
