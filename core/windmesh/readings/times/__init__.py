"""From the cells that tell the time to the interval of UTC that each row covers."""
