"""What is stored: configs, run folders, checkpoints, and the files of released weights."""
