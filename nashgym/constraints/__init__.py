"""What the adversary may play: one file each, registered in `base.CONSTRAINTS`."""
