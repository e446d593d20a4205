"""Ray on several machines: a lab's own, reached over SSH, or a cluster that somebody else runs."""
