"""What the inspection commands find out. They do the printing."""
