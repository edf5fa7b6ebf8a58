"""What the families of tests share. Private: the public names are in ``sdmc``."""
