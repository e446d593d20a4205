"""What a worker with credentials does: it answers with masked sums, and refuses all else."""
