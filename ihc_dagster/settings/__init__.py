"""What a user sets up: a dataset's config, the home folder, and the process."""
