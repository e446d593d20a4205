"""`python -m proxfed.cluster.lab.scheduled_node` is what deploy/slurm.sbatch, and users' copies of it, run."""

from proxfed.launch.ssh.scheduled_node import main

if __name__ == "__main__":
    main()
