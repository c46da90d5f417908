"""Times tomoloop beside its peers, and against the targets that need none."""
