"""The public model classes, one file for each kind of outcome."""
