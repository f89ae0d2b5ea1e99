"""What the adversary is paid: one file each, registered in `base.OBJECTIVES`."""
