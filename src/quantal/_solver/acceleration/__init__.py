"""Ways to reach the same maximum sooner. `quantal._devices` has each one's switch and its gain."""
