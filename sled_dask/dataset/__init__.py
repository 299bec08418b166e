"""Find a job's images in the user's paths, pair them with truth, and join metadata."""
