"""What a scanner makes of the streamers. A new one goes beside ``blurred``."""
