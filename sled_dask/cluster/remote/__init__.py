"""Workers on other nodes: in a Slurm allocation, or in the jobs of a queue."""
